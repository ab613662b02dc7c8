import { setTimeout as sleep } from 'node:timers/promises';
import type { CommitRequest, CommitResult } from '../../config/api.js';
import { encodeContent } from '../../config/commit/contents.js';
import { FILE_PREFIX, TEMPLATE_PREFIX } from '../../config/commit/history.js';
import type { Attempt } from '../../config/commit/queue.js';
import type { Judge } from '../../config/commit/trials.js';
import type { SourceOptions } from '../../config/commit-path.js';
import type { Ports } from '../../core/ports.js';
import type { StatusProblem } from '../../problems/problems.js';
import type { Writes } from '../../state/store.js';
import { isSame, type Value } from '../../support/values.js';
import { type FleetDocument, splitFiles, type VersionedValue } from '../formats.js';
import { listed } from '../name-lists.js';
import { byName } from '../versions.js';

const KEY = 'fleet';
const NOTHING = { records: [] as string[], files: [] as string[] };
const ORIGIN = { who: { name: 'fleet' } };
/** Long enough for a health check to fail twice. */
const BAKE_MS = 3000;
const BAKE_POLL_MS = 20;

const FLEET: Judge = {
  idField: 'push',
  describe: ({ id }) =>
    `The fleet's push ${id} is on trial here, and only the fleet can confirm it. Wait for it to end, or run "sockctl fleet abort".`,
  undoComment: ({ id }) => `the fleet's push ${id} was taken back`,
  status: ({ id }) => ({ fleetPush: id }),
};

/** The last version of a fleet that this member has confirmed. It is saved with that version's values. */
interface ConfirmedVersion {
  fleet: string;
  version: number;
  id: string;
  /** The records that the fleet has set, which a restored etcd may have forgotten. */
  names: string[];
  /** The same for files. */
  files?: string[];
  /** What was not declared here, and is taken once it is. A file's name has its prefix. */
  skipped?: { name: string; is_set: boolean }[];
  /** The member started with no state, and has yet to confirm a version, even an empty one. */
  is_joining?: boolean;
}

/** Changes this member's own configuration for the fleet. It is one more caller of the commit path. */
export class LocalConfig {
  readonly #startedAt: number;
  /** Stands in for `is_joining` if that could not be saved. */
  #hasBegunJoining = false;

  constructor(
    private readonly ports: Pick<Ports, 'commits' | 'records' | 'store' | 'problems' | 'bakes'>,
    private readonly fleet: string,
  ) {
    ports.commits.trials.addJudge(FLEET);
    ports.problems.add(this);
    this.#startedAt = ports.commits.version;
  }

  get problems(): StatusProblem[] {
    return (this.confirmed.skipped ?? [])
      .filter(({ name, is_set }) => is_set && !this.#declares(name))
      .map(({ name }) => ({
        kind: 'unknown_record',
        subject: name,
        message: `${name}: the fleet ${this.fleet} sets it, but it is not declared here, so it is skipped.`,
      }));
  }

  /** Whether something that was skipped is declared by now, as after an upgrade. */
  get canTakeSkipped(): boolean {
    return (this.confirmed.skipped ?? []).some(({ name }) => this.#declares(name));
  }

  get confirmed(): ConfirmedVersion {
    const confirmed = this.ports.store.table<ConfirmedVersion>('meta').get(KEY);
    return confirmed?.fleet === this.fleet ? confirmed : { fleet: this.fleet, version: 0, id: '', names: [] };
  }

  /** What the start itself commits, as from a records file, is no state. */
  get hasNoState(): boolean {
    return this.#startedAt === 0 && !this.ports.store.table('meta').has(KEY);
  }

  get isJoining(): boolean {
    return this.confirmed.is_joining ?? (this.#hasBegunJoining && this.hasNoState);
  }

  /** It is saved, so that it holds for every process and outlasts a restart. */
  async setJoining(isJoining: boolean): Promise<void> {
    this.#hasBegunJoining = true;
    await this.ports.store.write({ meta: [[KEY, { ...this.confirmed, is_joining: isJoining }]] });
  }

  /** Whether the health checks are judging a version that it has caught up with. */
  get isBaking(): boolean {
    return this.ports.commits.trials.current?.stored.source?.name === KEY;
  }

  /** Why that version was undone in its bake, if it was. */
  undone(id: string): { reason: string; waitMs: number } | undefined {
    return this.ports.bakes.undone({ name: KEY, key: id });
  }

  /** The id of the push that is on trial. */
  get trial(): string | undefined {
    const trial = this.ports.commits.trials.current;
    return trial?.judge === FLEET ? trial.id : undefined;
  }

  /** Whether a change awaits confirmation, the fleet's or an operator's. */
  get isPending(): boolean {
    return this.ports.commits.trials.current !== undefined;
  }

  dryRun(document: FleetDocument): Promise<CommitResult> {
    return this.#commit(document, {}, { dryRun: true });
  }

  /** Commits a push that is undone after this long, unless it is extended or confirmed. */
  commitOnTrial(document: FleetDocument, push: string, ms: number): Promise<CommitResult> {
    return this.#commit(document, { trial: { judge: FLEET, id: push, ms, beginsAlways: true } });
  }

  extend(push: string, ms: number): void {
    this.ports.commits.trials.extend({ judge: FLEET, id: push, ms });
  }

  /** Does nothing if the push has been undone meanwhile. */
  confirm(document: FleetDocument, push: string): Promise<void> {
    const { commits } = this.ports;
    return commits.exclusively(() => commits.trials.keep(push, this.#writesFor(document, push)));
  }

  revert(push: string): Promise<void> {
    return this.ports.commits.trials.fail(push);
  }

  /** Commits a version that the fleet has already committed. It is confirmed if its bake keeps it. */
  async commitVersion(document: FleetDocument, id: string, isRetry: boolean): Promise<void> {
    const bake = { ms: BAKE_MS, source: { name: KEY, key: id } };
    const attempt: Attempt | undefined = isRetry ? { rank: 'retry', isRetry, hasGivenWay: false } : undefined;
    await this.#commit({ ...document, where_declared: true }, { bake, attempt, writes: this.#writesFor(document, id) });
  }

  /** How this member differs from what the fleet has made it, in sentences. Empty if it does not. */
  driftFrom(document: FleetDocument): string {
    const { holds } = this.ports.commits;
    // A held file's new content is stored, and only the disk lacks it.
    const files = document.files.map(({ name }) => FILE_PREFIX + name).filter((key) => holds.keptOut.has(key));
    const forgotten = this.#forgottenBy(document);
    const lost = [...forgotten.records, ...forgotten.files.map((name) => FILE_PREFIX + name)];
    const keys = [...new Set([...this.#differing(document), ...files, ...lost])];
    const sentence = (lead: string, some: string[]): string[] =>
      some.length > 0 ? [`${lead} here: ${listed(some.map((key) => key.replace(FILE_PREFIX, '')))}.`] : [];
    const [changed, held] = [keys.filter((key) => !holds.on(key)), keys.filter((key) => holds.on(key))];
    return [...sentence('Changed', changed), ...sentence('Held', held)].join(' ');
  }

  /** The names in `next` whose values were set on this member, and not by the fleet. A file's has its prefix. */
  changedHere(current: FleetDocument | undefined, next: FleetDocument): Set<string> {
    const { commits, store } = this.ports;
    const { version, names } = this.confirmed;
    const keysOf = ({ records, files }: Pick<FleetDocument, 'records' | 'files'>): string[] => [
      ...records.map(({ name }) => this.#nameNow(name)),
      ...files.map(({ name }) => FILE_PREFIX + name),
    ];
    const { records = [], files = [] } = current ?? {};
    const known = new Set([...names.map((name) => this.#nameNow(name)), ...keysOf({ records, files })]);
    const isSet = (key: string): boolean =>
      key.startsWith(FILE_PREFIX)
        ? commits.files.pushed(key.slice(FILE_PREFIX.length)) !== undefined
        : store.table('records').has(key);
    const isTaken = (item: VersionedValue<unknown>): boolean => item.version <= version;
    const drift = this.#differing({ records: records.filter(isTaken), files: files.filter(isTaken) });
    return new Set([...drift, ...keysOf(next).filter((key) => !known.has(key) && isSet(key))]);
  }

  #differing(document: Pick<FleetDocument, 'records' | 'files'>): string[] {
    const { records, commits, store } = this.ports;
    const changed = this.#recordsOf(document).filter(({ name, value }) => {
      const entry = records.find(this.#nameNow(name));
      const own = commits.lastingValue(
        entry?.name ?? name,
        entry?.committed ?? store.table<Value>('records').get(name) ?? null,
      );
      if (!entry) return this.#declares(name) && !isSame(own, value);
      return !isSame(own, value === null ? entry.definition.default : entry.valueType.parse(value));
    });
    const { contents, templates } = splitFiles(document.files);
    const edited = templates.filter(
      ({ name, value }) => value !== null && (commits.files.templates.get(name) ?? value) !== value,
    );
    const files = contents.filter(
      ({ name, value }) =>
        !!commits.files.find(name) && !isSame(encodeContent(commits.files.pushed(name) ?? null), value),
    );
    return [
      ...changed.map(({ name }) => this.#nameNow(name)),
      ...[...files, ...edited].map(({ name }) => FILE_PREFIX + name),
    ];
  }

  /** What this process calls a record, which a follower may have renamed. */
  #nameNow(name: string): string {
    const { records } = this.ports;
    return records.find(records.findElsewhere(name)?.renamedFrom ?? name)?.name ?? name;
  }

  /** A member of an older release may have named a renamed record by both names. */
  #recordsOf(document: Pick<FleetDocument, 'records'>): FleetDocument['records'] {
    return [...byName(document.records, this.ports.records).values()];
  }

  #declares(name: string): boolean {
    const { records, commits } = this.ports;
    if (name.startsWith(FILE_PREFIX)) return !!commits.files.find(name.slice(FILE_PREFIX.length));
    if (name.startsWith(TEMPLATE_PREFIX)) return !!commits.files.find(name.slice(TEMPLATE_PREFIX.length))?.templatePath;
    return (records.find(name) ?? records.findElsewhere(name)) !== undefined;
  }

  /** What is newer than the confirmed version or was skipped, so that a local change stays until a push names it. */
  #offered<T>(items: VersionedValue<T>[], prefix: string): VersionedValue<T>[] {
    const { version, skipped = [] } = this.confirmed;
    const names = new Set(skipped.map(({ name }) => name));
    return items.filter((item) => item.version > version || names.has(prefix + item.name));
  }

  async #commit(document: FleetDocument, options: SourceOptions, request: CommitRequest = {}): Promise<CommitResult> {
    const { commits } = this.ports;
    // The bake is short, so a push waits for its verdict.
    while (this.isBaking && commits.trials.isRunning) await sleep(BAKE_POLL_MS);
    const { version } = this.confirmed;
    // Only what this very push sets can be refused for not being declared, and a sync sets nothing new.
    const isRequired = (item: VersionedValue<unknown>): boolean =>
      !document.where_declared &&
      item.value !== null &&
      item.version === document.version &&
      item.version > document.synced;
    const taken = <T>(items: VersionedValue<T>[], prefix: string): VersionedValue<T>[] =>
      this.#offered(items, prefix).filter((item) => isRequired(item) || this.#declares(prefix + item.name));
    const records = taken(this.#recordsOf(document), '');
    const reset = records.filter(({ value }) => value === null);
    const forgotten = document.synced > version ? this.#forgottenBy(document) : NOTHING;
    const { contents, templates } = splitFiles(document.files);
    const content: CommitRequest = {
      records: records.flatMap(({ name, value }) => (value === null ? [] : [[name, value] as const])),
      reset: [...reset.map(({ name }) => name), ...forgotten.records],
      files: Object.fromEntries([
        ...taken(contents, FILE_PREFIX).map(({ name, value }) => [name, value]),
        ...forgotten.files.map((name) => [name, null]),
      ]),
      templates: Object.fromEntries(
        taken(templates, TEMPLATE_PREFIX).map(({ name, value }) => [
          name,
          value ?? commits.files.find(name)?.readTemplate(),
        ]),
      ),
      comment: document.comment,
    };
    return commits.commit({ ...content, ...request }, ORIGIN, options);
  }

  /** What is still set here, and what the fleet no longer knows that it set. */
  #forgottenBy(document: FleetDocument): typeof NOTHING {
    const { records, commits } = this.ports;
    const { names, files = [] } = this.confirmed;
    const known = new Set(document.records.map(({ name }) => records.find(name)));
    return {
      records: names.filter((name) => records.find(name)?.isSet && !known.has(records.find(name))),
      files: files.filter((name) => commits.files.pushed(name) && !document.files.some((file) => file.name === name)),
    };
  }

  #writesFor(document: FleetDocument, id: string): Writes {
    const set = (items: VersionedValue<unknown>[]) =>
      items.filter(({ value }) => value !== null).map(({ name }) => name);
    const forgotten = document.synced > this.confirmed.version ? NOTHING : this.#forgottenBy(document);
    const skipped = (items: VersionedValue<unknown>[], prefix: string) =>
      this.#offered(items, prefix)
        .map(({ name, value }) => ({ name: prefix + name, is_set: value !== null }))
        .filter(({ name }) => !this.#declares(name));
    const { contents, templates } = splitFiles(document.files);
    const confirmed: ConfirmedVersion = {
      fleet: this.fleet,
      version: document.version,
      id,
      names: [...set(document.records), ...forgotten.records],
      files: [...set(document.files), ...forgotten.files],
      skipped: [
        ...skipped(document.records, ''),
        ...skipped(contents, FILE_PREFIX),
        ...skipped(templates, TEMPLATE_PREFIX),
      ],
    };
    return { meta: [[KEY, confirmed]] };
  }
}
