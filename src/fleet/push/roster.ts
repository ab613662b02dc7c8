import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import { parseWave } from '../../protocol/waves.js';
import type { ActivePush, MemberProgress } from '../formats.js';
import type { MemberDirectory } from '../member-directory.js';

/** The members that take part in one push, and how far each has got with it. */
export class Roster {
  /** In the order of the waves. One that leaves before its wave is dropped. */
  all: string[];
  /** The first of them, which the waves have reached. */
  reached: string[] = [];

  constructor(
    private readonly members: MemberDirectory,
    private readonly push: Pick<ActivePush, 'id' | 'roster'>,
  ) {
    this.all = members.present;
  }

  /** Drops the members that have left, unless a wave has reached them. */
  dropAbsent(): void {
    this.all = [...this.reached, ...this.stillPresent(this.all.slice(this.reached.length))];
  }

  /** Starts a wave, after which this many members have the push. */
  advanceTo(size: number): void {
    this.dropAbsent();
    this.reached = this.all.slice(0, size);
  }

  /** Gives those of them that cannot go first, with the reason. */
  putFirst(names: readonly string[]): [member: string, reason: string][] {
    const first = new Set(names);
    const firstOther = this.all.find((name) => !first.has(name));
    const refusals = [...first].flatMap((name): [string, string][] => {
      if (!this.all.includes(name)) return [[name, 'It is not connected, so it cannot go first.']];
      const isInOrder = firstOther === undefined || name < firstOther;
      return isInOrder || this.progressOf(name)?.effect ? [] : [[name, 'Its sockctl is too old to go out of order.']];
    });
    this.all = [...first, ...this.all.filter((name) => !first.has(name))];
    return refusals;
  }

  /** Tells the members which of them have been reached: all up to a name, and any that went out of order. */
  get position(): Pick<ActivePush, 'up_to' | 'first'> {
    const next = this.all.slice(this.reached.length).sort()[0];
    const first = this.reached.filter((name) => next !== undefined && name > next);
    const inOrder = this.reached.filter((name) => !first.includes(name));
    return { up_to: inOrder.sort().at(-1) ?? '', first };
  }

  /** The members that a wave has reached, and that have left since. */
  get lost(): string[] {
    return this.reached.filter((name) => !this.#isStillPresent(name));
  }

  stillPresent(names: string[]): string[] {
    return names.filter((name) => this.#isStillPresent(name));
  }

  progressOf(name: string): MemberProgress | undefined {
    const progress = this.members.reportOf(name)?.part;
    return progress?.id === this.push.id ? progress : undefined;
  }

  problemsOf(names: string[]): [member: string, reason: string][] {
    return names.flatMap((name) => {
      const progress = this.progressOf(name);
      return progress?.step === 'failed' ? [[name, progress.error ?? 'It failed.']] : [];
    });
  }

  /**
   * Moves up a member that can show the push to be harmful, being healthy and changed by it, to follow those that were
   * chosen to go first. Gives the size of a wave that reaches one, since the first release cannot go out of order.
   */
  bringJudgeForward(chosen: number): number {
    const canJudge = (name: string): boolean => !!this.progressOf(name)?.differs && !this.progressOf(name)?.sick;
    const at = this.all.findIndex(
      (name, place) => canJudge(name) && (place <= chosen || this.progressOf(name)?.effect),
    );
    if (at > chosen) this.all.splice(chosen, 0, ...this.all.splice(at, 1));
    return 1 + this.all.findIndex(canJudge);
  }

  /** A member's report tells of this only until the push is committed. */
  findSick(): [member: string, note: string][] {
    return this.all.flatMap((name) => {
      const checks = this.progressOf(name)?.sick;
      return checks ? [[name, `It was unhealthy before the push, so these checks did not count: ${checks}.`]] : [];
    });
  }

  /** For when the members have gone back. The first release tells a failed undo only by staying on trial. */
  get failedUndos(): [member: string, reason: string][] {
    return this.reached.flatMap((name) => {
      const { step, undo_error } = this.progressOf(name) ?? {};
      const { state, problems } = this.members.reportOf(name) ?? {};
      const isStuck = (step === 'failed' || step === 'ended') && state === 'trying' && !problems;
      const reason = undo_error ?? (isStuck && 'Its undo failed, and will be tried again.');
      return reason ? [[name, reason]] : [];
    });
  }

  /** One that has claimed its name anew has restarted or lost its lease, and counts as having left. */
  #isStillPresent(name: string): boolean {
    return (this.members.claimOf(name) ?? Infinity) <= this.push.roster;
  }
}

/**
 * How many members have the push after each wave. A wave that would add none is left out, and a last one takes
 * the rest.
 *
 * @throws ExecutionError if a wave is neither a count nor a share
 */
export function waveSizes(waves: readonly (number | string)[], members: number, least = 0): number[] {
  const sizes: number[] = [];
  for (const wave of [...waves, '100%']) {
    const parsed = parseWave(wave);
    if (!parsed) {
      const message = `${JSON.stringify(wave)} is no wave. Give a number of members, or a share up to 100%, as in 1,25%,100%.`;
      throw new ExecutionError(ProblemCode.ValueRefused, message);
    }
    const asked = 'share' in parsed ? Math.ceil((parsed.share * members) / 100) : parsed.count;
    const size = Math.min(members, Math.max(least, asked));
    if (size > (sizes.at(-1) ?? 0)) sizes.push(size);
  }
  return sizes;
}
