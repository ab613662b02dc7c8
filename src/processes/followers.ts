import type { Candidate } from '../config/commit/candidate.js';
import type { Report } from '../config/commit/report.js';
import { type Action, type Participant, problemsOf, type Step } from '../config/commit/step.js';
import type { Effects, Proposal } from '../config/in-memory.js';
import { ExecutionError, type Problem } from '../protocol/errors.js';
import type { RecordTable } from '../records/records.js';
import type { Value } from '../support/values.js';
import type { FollowerHandle } from './follower-handle.js';

const GRACE_MS = 1000;

interface Others {
  readonly followers: readonly FollowerHandle[];
  /** The pids of those that are behind, and of those that have yet to join. */
  readonly behind: readonly number[];
}

export function behindNote(pid: number): string {
  return `Process ${pid} is behind, and will catch up once it responds.`;
}

/** The other processes as a participant. They take each phase side by side. */
export class Followers implements Participant {
  constructor(
    private readonly records: RecordTable,
    /** Undefined while this process does not lead. */
    private readonly others: () => Others | undefined,
  ) {}

  plan(candidate: Candidate, report: Report): Step[] {
    const { records, unusedValues, hosts, drain } = candidate;
    const others = this.others();
    if (!others || !(records?.size || unusedValues?.size || hosts || drain)) return [];
    const values = new Map<string, Value | null>();
    for (const [name, value] of records ?? []) values.set(name, this.records.toData(name, value));
    for (const [name, value] of unusedValues ?? []) if (!values.has(name)) values.set(name, value);
    return [stepFor(others, { records: values, hosts, drain }, report)];
  }
}

function stepFor(others: Others, proposal: Proposal, report: Report): Step {
  const label = 'The other processes';
  const current = others.followers.filter(({ state }) => state === 'current');
  const active = new Set(current);
  const withHooks = new Set<FollowerHandle>();
  let publishing: Promise<unknown> | undefined;

  /** A follower that refuses has undone its own part, and one that falls behind is no reason to undo the rest. */
  async function each(work: (follower: FollowerHandle) => unknown): Promise<void> {
    const problems: Problem[] = [];
    await Promise.all(
      [...active].map(async (follower) => {
        try {
          await work(follower);
        } catch (error) {
          active.delete(follower);
          if (follower.state !== 'current') return;
          for (const { code, message } of problemsOf(error, 'The change'))
            problems.push({ code, message: `${message} (in process ${follower.pid})` });
        }
      }),
    );
    if (problems.length > 0) throw new ExecutionError(problems);
  }

  async function prepare(follower: FollowerHandle): Promise<void> {
    const { hasHooks, restartRequired } = await follower.request<Effects>('prepare', proposal);
    if (hasHooks) withHooks.add(follower);
    report.restartRequired.push(...restartRequired.filter((name) => !report.restartRequired.includes(name)));
  }

  /** It stops waiting when it is aborted, since the undo that follows stops the followers. */
  function phase(work: (follower: FollowerHandle) => unknown): Action {
    return (signal) => Promise.race([each(work), new Promise((resolve) => signal.addEventListener('abort', resolve))]);
  }

  const undo = (): Promise<void> => each((follower) => follower.request('undo')).finally(() => active.clear());

  return {
    label,
    actions: {
      prepare: phase(prepare),
      install: phase((follower) => follower.request('install')),
      apply: phase((follower) => withHooks.has(follower) && follower.request('apply')),
    },
    // A follower's own time limit comes first, since its error names the hook.
    extraTimeMs: GRACE_MS,
    stopTimeMs: GRACE_MS,
    undo: { apply: undo },
    // A commit that cannot be undone goes on without those that refused it, and they catch up by themselves.
    retry: () => [{ label, actions: {} }],
    publish() {
      publishing = each(async (follower) => {
        follower.version = await follower.request<number>('publish');
      }).catch(() => {});
    },
    async cleanUp() {
      await (publishing ?? undo());
      for (const follower of current) if (publishing && !active.has(follower)) follower.fallBehind();
      report.notes.push(...others.behind.map(behindNote));
    },
  };
}
