import type { Entry } from '../records/record.js';
import type { RecordTable } from '../records/records.js';
import type { Writes } from '../state/store.js';
import type { Scalar } from '../support/values.js';
import type { Candidate } from './candidate.js';
import type { Content } from './files/managed-file.js';
import { contentWrites, digestOf, type FileRequest, type ManagedFiles } from './files/managed-files.js';
import { FILE_PREFIX, IS_SECRET, type StoredChange, WAS_DEFAULT } from './history.js';
import { hookSteps, type Step } from './steps.js';

/** How a valid candidate differs from what is committed, from what is stored and from what is running. */
export class Difference {
  /** What operators see as changed. If there is any, the commit is a new version. */
  readonly changes: StoredChange[] = [];
  readonly restartRequired: string[] = [];
  readonly hooks: Step[] = [];
  readonly #toStore: [name: string, value: Scalar | null][] = [];
  readonly #toCommit: Entry[] = [];
  readonly #toSwap: [entry: Entry, next: Scalar, previous: Scalar][] = [];
  readonly #pushed: [name: string, content: Content][] = [];

  constructor(
    private readonly candidate: Candidate,
    private readonly records: RecordTable,
    stored: ReadonlyMap<string, Scalar>,
  ) {
    for (const [entry, setValue] of candidate.values) this.#compare(entry, setValue, stored.get(entry.name));
    for (const [name, value] of candidate.undeclared) {
      const from = stored.get(name);
      if ((from ?? null) === value) continue;
      // With no definition, there is no telling whether it is a secret.
      this.changes.push([name, from ?? '', value ?? '', IS_SECRET | (from === undefined ? WAS_DEFAULT : 0)]);
      this.#toStore.push([name, value]);
    }
  }

  async compareFiles(managed: ManagedFiles): Promise<void> {
    for (const [name, content] of this.candidate.files) {
      const file = managed.byName.get(name);
      const current = file && (await managed.currentContent(file));
      if (current === undefined || current === content) continue;
      this.changes.push([FILE_PREFIX + name, digestOf(current), digestOf(content), 0]);
      this.#pushed.push([name, content]);
    }
  }

  get files(): FileRequest {
    const record = (name: string): Scalar | undefined => {
      const entry = this.records.entries.get(name);
      return entry?.definition.update === 'dynamic' ? this.candidate.valueOf(entry) : entry?.value;
    };
    const atNextStart = (name: string): Scalar | undefined => {
      const entry = this.records.entries.get(name);
      return entry && this.candidate.valueOf(entry);
    };
    const changesNextStart = this.records.restarting.some((entry) => this.candidate.valueOf(entry) !== entry.committed);
    return { scene: { record }, atNextStart: changesNextStart ? atNextStart : undefined, pushed: this.candidate.files };
  }

  get writes(): Writes {
    return { records: this.#toStore, ...contentWrites(this.#pushed) };
  }

  swap(forward: boolean): void {
    for (const [entry, next, previous] of this.#toSwap) entry.value = forward ? next : previous;
  }

  publish(): void {
    for (const entry of this.#toCommit) entry.commit(this.candidate.values.get(entry));
  }

  #compare(entry: Entry, setValue: Scalar | undefined, stored: Scalar | undefined): void {
    const { name, definition, committed, value: running } = entry;
    const next = setValue ?? definition.default;
    // Replacing a stored value that no longer fits is a change too, so that the history keeps it.
    const from = entry.isSet ? committed : (stored ?? committed);
    if (next !== committed || next !== from) {
      this.changes.push([
        name,
        from,
        next,
        (stored === undefined ? WAS_DEFAULT : 0) | (definition.secret ? IS_SECRET : 0),
      ]);
    }
    // Giving a record the default that it already has does not pin it there.
    if (next !== committed || (stored !== undefined && stored !== setValue)) {
      this.#toStore.push([name, setValue ?? null]);
      this.#toCommit.push(entry);
    }
    if (next === running) return;
    if (definition.update === 'restart') this.restartRequired.push(name);
    else {
      this.#toSwap.push([entry, next, running]);
      if (entry.hooks.all.length > 0)
        this.hooks.push(...hookSteps(`${name}: onChange`, entry.hooks, [next, running], [running, next]));
    }
  }
}
