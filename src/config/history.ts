import type { Who } from '../protocol/call.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { RecordTable } from '../records/records.js';
import type { Store, Writes } from '../state/store.js';
import { MASK } from '../support/secrets.js';
import type { Scalar } from '../support/values.js';

/** What a change to a managed file is named by. Its `from` and `to` are digests. */
export const FILE_PREFIX = 'file:';

export interface Change {
  name: string;
  from: Scalar;
  to: Scalar;
}

export interface Version {
  version: number;
  time: string;
  who: Who;
  comment: string;
  changes: Change[];
}

/** `from` was the default, and not a value that had been set. */
export const WAS_DEFAULT = 1;
/** Noted with the change, so that it stays masked even if the record is no longer declared. */
export const IS_SECRET = 2;

export type StoredChange = [name: string, from: Scalar, to: Scalar, flags: number];
export type StoredVersion = Omit<Version, 'changes'> & { changes: StoredChange[] };

/** The latest versions, each as its difference from the one before. */
export class History {
  readonly #versions: ReadonlyMap<string, StoredVersion>;
  readonly #meta: ReadonlyMap<string, unknown>;

  constructor(
    private readonly store: Store,
    private readonly records: RecordTable,
    private readonly mostVersions: number,
  ) {
    this.#versions = store.table('history');
    this.#meta = store.table('meta');
  }

  /** 0 until the first change. */
  get version(): number {
    return (this.#meta.get('version') as number | undefined) ?? 0;
  }

  /** Newest first. */
  list(count = Number.POSITIVE_INFINITY): Version[] {
    return [...this.#versions.values()]
      .reverse()
      .slice(0, count)
      .map((version) => this.show(version));
  }

  show(version: StoredVersion): Version {
    const isHidden = (name: string): boolean => {
      const definition = this.records.entries.get(name)?.definition;
      return definition !== undefined && (definition.secret || definition.access === 'no_access');
    };
    const changes = version.changes.map(([name, from, to, flags]) =>
      flags & IS_SECRET || isHidden(name) ? { name, from: MASK, to: MASK } : { name, from, to },
    );
    return { ...version, changes };
  }

  /**
   * What everything that has changed since `version` was then. Null stands for a record's default.
   *
   * @throws ExecutionError if the history does not reach back so far
   */
  valuesAt(version: number): Map<string, Scalar | null> {
    const oldest = this.version - this.#versions.size;
    if (!(Number.isInteger(version) && version >= oldest && version <= this.version)) {
      const message =
        this.version === 0
          ? 'Nothing has been changed yet, so there is no version to go back to.'
          : `There is no version ${version} to go back to. The history holds ${oldest} to ${this.version}.`;
      throw new ExecutionError(ProblemCode.VersionConflict, message);
    }
    const values = new Map<string, Scalar | null>();
    for (let later = this.version; later > version; later--) {
      for (const [name, from, , flags] of this.#versions.get(String(later))?.changes ?? []) {
        values.set(name, flags & WAS_DEFAULT ? null : from);
      }
    }
    return values;
  }

  /** Adds a version, and drops the oldest ones with the file contents that only they could bring back. */
  writesFor(next: StoredVersion): Writes {
    const dropped: StoredVersion[] = [];
    for (const version of this.#versions.values()) {
      if (version.version > next.version - this.mostVersions) break;
      dropped.push(version);
    }
    return {
      meta: [['version', next.version]],
      history: [...dropped.map(({ version }): [string, null] => [String(version), null]), [String(next.version), next]],
      contents: this.#orphanedContents(dropped, next).map((digest) => [digest, null]),
    };
  }

  #orphanedContents(dropped: StoredVersion[], next: StoredVersion): string[] {
    const candidates = dropped.flatMap(digestsIn);
    if (candidates.length === 0) return [];
    const kept = [...this.#versions.values(), next].filter((version) => !dropped.includes(version));
    const needed = new Set([...kept.flatMap(digestsIn), ...this.store.table<string>('files').values()]);
    return candidates.filter((digest) => !needed.has(digest));
  }
}

/** Files come last among a version's changes. */
function digestsIn({ changes }: StoredVersion): string[] {
  const firstFile = changes.findLastIndex(([name]) => !name.startsWith(FILE_PREFIX)) + 1;
  return changes.slice(firstFile).flatMap(([, from, to]) => [String(from), String(to)]);
}
