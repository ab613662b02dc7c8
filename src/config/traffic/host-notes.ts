import type { Store } from '../../state/store.js';
import type { HostMarks } from '../commit/candidate.js';
import type { Step } from '../commit/step.js';

export interface HostNote {
  who: string;
  comment?: string | undefined;
}

/** By the reason that holds the host down. */
export type Notes = Partial<Record<string, HostNote>>;

/**
 * Who marked each host down, and why. Only a note with a comment is stored, so that the state of a service whose
 * operators write none stays in format 1.
 */
export class HostNotes {
  readonly #stored: ReadonlyMap<string, Notes>;
  /** The notes that this process made, including those with no comment. */
  readonly #current = new Map<string, Notes>();

  constructor(store: Store) {
    this.#stored = store.table('host_notes');
  }

  of(name: string): Notes {
    return structuredClone(this.#current.get(name) ?? this.#stored.get(name) ?? {});
  }

  /** Gives each of the hosts the added notes, and drops those whose marks are gone. */
  step(hosts: ReadonlyMap<string, HostMarks>, added: Notes): Step {
    const next = [...hosts].map(([name, marks]): [string, Notes | null] => [
      name,
      select({ ...this.of(name), ...added }, (reason) => reason in marks),
    ]);
    const rows = next
      .map(([name, notes]): [string, Notes | null] => [name, select(notes, (_reason, note) => Boolean(note?.comment))])
      .filter(([name, notes]) => notes || this.#stored.has(name));
    const publish = (): void => {
      for (const [name, notes] of next) {
        if (notes) this.#current.set(name, notes);
        else this.#current.delete(name);
      }
    };
    return { label: 'The notes on hosts', actions: {}, writes: () => ({ host_notes: rows }), publish };
  }
}

function select(notes: Notes | null, isWanted: (reason: string, note: HostNote | undefined) => boolean): Notes | null {
  const wanted = Object.entries(notes ?? {}).filter(([reason, note]) => isWanted(reason, note));
  return wanted.length > 0 ? Object.fromEntries(wanted) : null;
}
