import type { Candidate } from '../../config/commit/candidate.js';
import { valueIn } from '../../config/records/record-values.js';
import type { RecordEntry } from '../../records/record.js';
import type { RecordTable } from '../../records/records.js';
import { MASK } from '../../support/secrets.js';
import { orUndefined } from '../../support/thrown.js';
import type { Value } from '../../support/values.js';
import type { ManagedFile } from '../managed-file.js';
import type { Template, TemplateScope } from './template.js';

// These stand beside the names of records as a template's inputs. No record's name has a space.
const HOSTS = 'the hosts';
const DRAINING = 'the drain';

export interface Rendering {
  content: Buffer;
  /** The same with masks in place of secrets. Undefined if the template cannot work with masks. */
  shown: Buffer | undefined;
  /** The hosts that were looked up for `shown`, so that no name comes from a secret. */
  hostNames: string[];
  readsSecret: boolean;
  /** What secrets became in the content, since a filter may have changed them past recognition. */
  secrets: string[];
  /** Records whose default stands in for a stored value that no longer fits. */
  fallbacks: string[];
  /** The `restart` records that it read. */
  restarting: RecordEntry[];
}

/**
 * Renders templates for a candidate, and remembers what each has read, so that a commit renders only those it touches.
 */
export class Renderer {
  readonly #readers = new Map<string, Set<ManagedFile>>();

  constructor(
    private readonly records: RecordTable,
    /** What a template sees besides the records, as it is now. */
    private readonly traffic: Omit<TemplateScope, 'record'>,
    /** Whether the file's program has a `restart`. Its `restart` records then do not wait for the service's. */
    private readonly isRestartable: (file: ManagedFile) => boolean,
  ) {}

  /** Whether templates read the record, and all of them have it written at once. */
  isWrittenAtOnce(name: string): boolean {
    const readers = this.#readers.get(name);
    return !!readers && [...readers].every(this.isRestartable);
  }

  readersOf({ records, newDefaults = new Set(), hosts, drain }: Candidate): Set<ManagedFile> {
    if (this.#readers.size === 0) return new Set();
    const inputs = [
      ...(records?.keys() ?? []),
      ...newDefaults,
      ...(hosts ? [HOSTS] : []),
      ...(drain ? [DRAINING] : []),
    ];
    return new Set(inputs.flatMap((input) => [...(this.#readers.get(input) ?? [])]));
  }

  /** With the values that the service runs with once the candidate is committed. */
  render(file: ManagedFile, template: Template, candidate: Candidate): Rendering {
    const isRestartable = this.isRestartable(file);
    const isSwapped = (entry: RecordEntry): boolean =>
      entry.definition.update === 'restart'
        ? isRestartable
        : [candidate.records, candidate.newDefaults].some((named) => named?.has(entry.name));
    const running = (entry: RecordEntry): Value => (isSwapped(entry) ? valueIn(candidate, entry) : entry.value);
    const isFallback = (entry: RecordEntry): boolean => {
      const isAskedFor = candidate.records?.has(entry.name) && running(entry) === valueIn(candidate, entry);
      return (
        candidate.unusedValues?.has(entry.name) || (entry.isFallback && !isAskedFor && !(isRestartable && entry.isSet))
      );
    };
    return this.#render(file, template, candidate, running, isFallback);
  }

  /** With the stored values, as the last run is likely to have left the file. Undefined if that fails. */
  renderAsStored(file: ManagedFile, template: Template): Rendering | undefined {
    return orUndefined(() => this.#render(file, template, {}, (entry) => entry.committed));
  }

  /** Undefined unless the candidate changes a record that waits for the next start. */
  renderForNextStart(file: ManagedFile, template: Template, candidate: Candidate): Rendering | undefined {
    if (this.records.restarting.every((entry) => valueIn(candidate, entry) === entry.committed)) return undefined;
    return this.#render(file, template, candidate, (entry) => valueIn(candidate, entry));
  }

  #render(
    file: ManagedFile,
    template: Template,
    candidate: Candidate,
    value: (entry: RecordEntry) => Value,
    isFallback = (_entry: RecordEntry): boolean => false,
  ): Rendering {
    const read = new Set<RecordEntry>();
    const masked = this.#scope(file, candidate, (entry) => (entry.isHidden ? MASK : value(entry)));
    const rendered = template.render(this.#scope(file, candidate, value, read), masked);
    const content = Buffer.from(rendered.text);
    const preview = [...read].some((entry) => entry.isHidden) ? template.preview(masked) : rendered;
    return {
      content,
      shown: preview === rendered ? content : preview && Buffer.from(preview.text),
      hostNames: preview?.hostNames ?? [],
      readsSecret: template.mayShowSecret || [...read].some(({ definition }) => definition.secret),
      secrets: rendered.secrets,
      fallbacks: [...read].filter(isFallback).map(({ name }) => name),
      restarting: [...read].filter(({ definition }) => definition.update === 'restart'),
    };
  }

  #scope(
    file: ManagedFile,
    candidate: Candidate,
    value: (entry: RecordEntry) => Value,
    read?: Set<RecordEntry>,
  ): TemplateScope {
    const note = (input: string): void => {
      this.#readers.set(input, (this.#readers.get(input) ?? new Set()).add(file));
    };
    return {
      record: (name) => {
        const entry = this.records.entries.get(name);
        if (!entry) return undefined;
        note(name);
        read?.add(entry);
        return value(entry);
      },
      hosts: () => {
        note(HOSTS);
        const changed = [...(candidate.hosts ?? [])].map(
          ([name, marks]) => [name, Object.keys(marks).length === 0] as const,
        );
        return new Map([...this.traffic.hosts(), ...changed]);
      },
      draining: () => {
        note(DRAINING);
        return candidate.drain?.active ?? this.traffic.draining();
      },
    };
  }
}
