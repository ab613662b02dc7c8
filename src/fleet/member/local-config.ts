import type { CommitRequest, CommitResult } from '../../config/api.js';
import { encodeContent } from '../../config/commit/contents.js';
import type { Judge } from '../../config/commit/trials.js';
import type { VersionOptions } from '../../config/versions.js';
import type { Ports } from '../../core/ports.js';
import type { Writes } from '../../state/store.js';
import { isSame } from '../../support/values.js';
import type { FleetDocument } from '../formats.js';

const KEY = 'fleet';
const ORIGIN = { who: { name: 'fleet' } };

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
}

/** Changes this member's own configuration for the fleet. It is one more caller of the commit path. */
export class LocalConfig {
  constructor(
    private readonly ports: Pick<Ports, 'commits' | 'records' | 'store'>,
    private readonly fleet: string,
  ) {
    ports.commits.trials.addJudge(FLEET);
  }

  get confirmed(): ConfirmedVersion {
    const confirmed = this.ports.store.table<ConfirmedVersion>('meta').get(KEY);
    return confirmed?.fleet === this.fleet ? confirmed : { fleet: this.fleet, version: 0, id: '', names: [] };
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
    return this.#commit(document, { dryRun: true }, {});
  }

  /** Commits a push that is undone after this long, unless it is extended or confirmed. */
  async commitOnTrial(document: FleetDocument, push: string, ms: number): Promise<void> {
    await this.#commit(document, {}, { trial: { judge: FLEET, id: push, ms, beginsAlways: true } });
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

  /** Commits a version that the fleet has already committed, with no trial. */
  async commitVersion(document: FleetDocument, id: string): Promise<void> {
    await this.#commit(document, {}, { writes: this.#writesFor(document, id) });
  }

  /** The records and files that differ from what the fleet has made them. */
  driftFrom(document: FleetDocument): string[] {
    const { records, commits } = this.ports;
    const changed = document.records.filter(({ name, value }) => {
      const entry = records.find(name);
      return (
        entry && !isSame(entry.committed, value === null ? entry.definition.default : entry.valueType.parse(value))
      );
    });
    const files = document.files.filter(
      ({ name, value }) =>
        commits.files.declared.has(name) && !isSame(encodeContent(commits.files.pushed(name) ?? null), value),
    );
    return [...[...changed, ...files].map(({ name }) => name), ...this.#forgottenBy(document)];
  }

  /**
   * Commits only the values that are newer than the confirmed version, so a local change stays until a push names it.
   */
  #commit(document: FleetDocument, request: CommitRequest, options: VersionOptions): Promise<CommitResult> {
    const { records, commits } = this.ports;
    const { version } = this.confirmed;
    const newer = document.records.filter((item) => item.version > version);
    const files = document.files.filter((item) => item.version > version);
    // What this member's code no longer declares needs no resetting or removing.
    const reset = newer.filter(
      ({ name, value }) => value === null && (records.find(name) ?? records.findElsewhere(name)),
    );
    const pushed = files.filter(({ name, value }) => value !== null || commits.files.declared.has(name));
    const content: CommitRequest = {
      records: newer.flatMap(({ name, value }) => (value === null ? [] : [[name, value] as const])),
      reset: [...reset.map(({ name }) => name), ...(document.synced > version ? this.#forgottenBy(document) : [])],
      files: Object.fromEntries(pushed.map(({ name, value }) => [name, value])),
      comment: document.comment,
    };
    return commits.commit({ ...content, ...request }, ORIGIN, options);
  }

  /** The records that are still set here, and that the fleet no longer knows that it set. */
  #forgottenBy(document: FleetDocument): string[] {
    const { records } = this.ports;
    const known = new Set(document.records.map(({ name }) => records.find(name)));
    return this.confirmed.names.filter((name) => records.find(name)?.isSet && !known.has(records.find(name)));
  }

  #writesFor(document: FleetDocument, id: string): Writes {
    const set = document.records.filter(({ value }) => value !== null).map(({ name }) => name);
    const forgotten = document.synced > this.confirmed.version ? [] : this.#forgottenBy(document);
    const confirmed: ConfirmedVersion = {
      fleet: this.fleet,
      version: document.version,
      id,
      names: [...set, ...forgotten],
    };
    return { meta: [[KEY, confirmed]] };
  }
}
