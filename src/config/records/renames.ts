import type { Declaration } from '../../records/records.js';
import type { Store, Writes } from '../../state/store.js';

export type DeclaredNames = Record<'entries' | 'renamed', ReadonlyMap<string, { name: string }>>;

const NONE: readonly string[] = [];

/**
 * Links a record's former name to its present one. The link is stored, and a value is stored under both names, so that
 * code which declares either one, side by side or after going back a release, finds the latest value.
 */
export class Renames {
  /** From the former name to the later one. */
  readonly #stored: ReadonlyMap<string, string>;

  constructor(
    private readonly store: Store,
    private readonly records: DeclaredNames,
  ) {
    this.#stored = store.table('renames');
  }

  get isEmpty(): boolean {
    return this.#stored.size + this.records.renamed.size === 0;
  }

  /** The other names that a record has had, or has in other code. One that is declared is a record of its own. */
  aliasesOf(name: string): readonly string[] {
    const { entries, renamed } = this.records;
    if (this.isEmpty) return NONE;
    const links = [...this.#stored, ...[...renamed].map(([former, entry]) => [former, entry.name])];
    const names = new Set([name]);
    for (const known of names) {
      for (const link of links.filter((pair) => pair.includes(known))) for (const one of link) names.add(one);
    }
    names.delete(name);
    return [...names].filter((alias) => !entries.has(alias) || !entries.has(name));
  }

  /** The name under which a record is declared here, given any that it has had. */
  readonly declaredName = (name: string): string => {
    const { entries } = this.records;
    if (this.isEmpty || entries.has(name)) return name;
    return this.aliasesOf(name).find((alias) => entries.has(alias)) ?? name;
  };

  /**
   * Stores the links that are new, with the values that they carry over.
   *
   * @param declared by default, the renamed records of this process
   */
  async save(
    declared: readonly Pick<Declaration, 'name' | 'renamedFrom'>[] = Array.from(
      this.records.renamed,
      ([renamedFrom, { name }]) => ({ name, renamedFrom }),
    ),
  ): Promise<void> {
    const values = this.store.table('records');
    const renames: Writes[string] = [];
    const records: Writes[string] = [];
    for (const { name, renamedFrom: former } of declared) {
      if (former === undefined) continue;
      if (this.#stored.get(former) === name) continue;
      const value = values.get(name) ?? values.get(former) ?? null;
      renames.push([former, name]);
      records.push([name, value], [former, value]);
    }
    if (renames.length > 0) await this.store.write({ renames, records });
  }
}
