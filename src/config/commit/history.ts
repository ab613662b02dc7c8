import type { Who } from '../../protocol/call.js';
import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import { encodedEntry } from '../../state/journal-format.js';
import { bytesOfContent, outlineOf, surplusOf, type VersionOutline } from '../../state/retention.js';
import { mergeWrites, type Store, type Writes } from '../../state/store.js';
import { MASK } from '../../support/secrets.js';
import { isSame, type Value } from '../../support/values.js';
import type { TemporaryEnd } from './candidate.js';
import { ABSENT, Contents, digestOf } from './contents.js';
import { type FileComparison, IS_SECRET, type StoredChange, WAS_DEFAULT } from './report.js';

/** What a change to a pushed file or to a template is named by. Its `from` and `to` are digests. */
export const FILE_PREFIX = 'file:';
export const TEMPLATE_PREFIX = 'template:';

/** A duration or a size is its text, and a list or a map is an array or an object. */
// biome-ignore lint/suspicious/noExplicitAny: code that reads these as scalars must go on compiling
export interface Change<T = any> {
  name: string;
  from: T;
  to: T;
}

export interface Version {
  version: number;
  time: string;
  who: Who;
  comment: string;
  changes: Change[];
  /** The version on trial that this one took back, if it did. */
  undoes?: number;
  /** It was baked, and kept. */
  baked?: boolean;
}

export interface StoredVersion extends Omit<Version, 'changes'> {
  changes: StoredChange[];
  /** How rendered files changed, as digests of what an operator may see. It serves diffs, and no rollback. */
  rendered?: StoredChange[];
  /** The former end of each temporary value whose end it changed. */
  ends?: [name: string, end: TemporaryEnd | null][];
  /** What was stored for each record that a trial pinned to its default, or unpinned. */
  pins?: [name: string, stored: Value | null][];
}

/** The latest versions, each as its difference from the one before. */
export class History {
  readonly #versions: ReadonlyMap<string, StoredVersion>;
  readonly #meta: ReadonlyMap<string, unknown>;
  readonly #contents: Contents;
  /** What has been measured, so that a commit does not measure the whole history again. */
  readonly #outlines = new WeakMap<StoredVersion, VersionOutline>();
  #contentBytes = new Map<string, number>();

  constructor(
    private readonly store: Store,
    /** Whether the values of this record or file are not to be shown, as it is declared now. */
    private readonly isHidden: (name: string) => boolean,
    /** The name that a record has now. */
    private readonly nameOf: (name: string) => string,
    private readonly mostVersions: number,
  ) {
    this.#versions = store.table('history');
    this.#meta = store.table('meta');
    this.#contents = new Contents(store);
  }

  /** 0 until the first change. */
  get version(): number {
    return (this.#meta.get('version') as number | undefined) ?? 0;
  }

  /** The version that the current one took back at its deadline, if that is what it did. */
  get undone(): number | undefined {
    const latest = this.#versions.get(String(this.version));
    // Format 1 tells it only by the comment.
    const isUndo =
      latest?.who.uid === undefined && latest?.comment === `version ${this.version - 1} was not confirmed in time`;
    return latest?.undoes ?? (isUndo ? this.version - 1 : undefined);
  }

  /** Newest first. */
  list(count = Number.POSITIVE_INFINITY): Version[] {
    return [...this.#versions.values()]
      .reverse()
      .slice(0, count)
      .map((version) => this.show(version));
  }

  show({ version, time, who, comment, changes, undoes, baked }: StoredVersion): Version {
    return {
      version,
      time,
      who,
      comment,
      changes: this.mask(changes),
      ...(undoes && { undoes }),
      ...(baked && { baked }),
    };
  }

  mask(changes: StoredChange[]): Change[] {
    return changes.map(([former, from, to, flags]) => {
      const name = this.nameOf(former);
      return flags & IS_SECRET || this.isHidden(name) ? { name, from: MASK, to: MASK } : { name, from, to };
    });
  }

  /**
   * What everything that has changed since `version` was then. Null stands for a record's default.
   *
   * @throws ExecutionError if the history does not reach back so far
   */
  valuesAt(version: number): Map<string, Value | null> {
    const values = new Map<string, Value | null>();
    for (const { changes, pins = [] } of this.#after(version).reverse()) {
      for (const [name, stored] of pins) values.set(this.nameOf(name), stored);
      for (const [name, from, , flags] of changes) values.set(this.nameOf(name), flags & WAS_DEFAULT ? null : from);
    }
    return values;
  }

  /** The same for the ends of temporary values. */
  endsAt(version: number): Map<string, TemporaryEnd | null> {
    const latestFirst = this.#after(version).reverse();
    return new Map(
      latestFirst.flatMap(({ ends = [] }) => ends.map(([name, end]) => [this.nameOf(name), end] as const)),
    );
  }

  /** @throws ExecutionError if the history does not hold the version */
  namesChangedBy(version: number): string[] {
    const changes = this.#versions.get(String(version))?.changes;
    if (changes) return changes.map(([name]) => this.nameOf(name));
    const held =
      this.version === 0
        ? 'Nothing has been changed yet.'
        : `The history holds ${this.version - this.#versions.size + 1} to ${this.version}.`;
    throw new ExecutionError(ProblemCode.VersionConflict, `There is no version ${version} to revert. ${held}`);
  }

  /** The names of the files that later versions pushed or rendered. */
  filesChangedSince(version: number): string[] {
    return this.#after(version)
      .flatMap(({ changes, rendered = [] }) => [...changes, ...rendered])
      .flatMap(([name]) => (name.startsWith(FILE_PREFIX) ? name.slice(FILE_PREFIX.length) : []));
  }

  /** How one version differs from another, which may be an earlier one. */
  between(from: number, to: number): { changes: Change[]; files: FileComparison[] } {
    const [first, last] = [Math.min(from, to), Math.max(from, to)];
    this.#after(last);
    const versions = this.#after(first).slice(0, last - first);
    const sum = (changes: StoredChange[]): StoredChange[] => {
      const net = new Map<string, StoredChange>();
      for (const [former, before, after, flags] of changes) {
        const name = this.nameOf(former);
        const earlier = net.get(name);
        net.set(name, [name, earlier ? earlier[1] : before, after, flags | (earlier?.[3] ?? 0)]);
      }
      const differing = [...net.values()].filter(([, before, after]) => !isSame(before, after));
      return from <= to ? differing : differing.map(([name, before, after, flags]) => [name, after, before, flags]);
    };
    const changes = sum(versions.flatMap((version) => version.changes));
    const files = [
      ...changes.filter(([name]) => name.startsWith(FILE_PREFIX)),
      ...sum(versions.flatMap(({ rendered = [] }) => rendered)),
    ];
    return {
      changes: this.mask(changes),
      files: files.map(([name, before, after, flags]) => ({
        name: name.slice(FILE_PREFIX.length),
        contents:
          flags & IS_SECRET ? undefined : [this.#contents.get(String(before)), this.#contents.get(String(after))],
      })),
    };
  }

  /** Adds a version, and drops the oldest ones with the file contents that only they could bring back. */
  writesFor(version: StoredVersion, files: FileComparison[]): Writes {
    const rendered = files.map(({ name, contents }): StoredChange => {
      return contents
        ? [FILE_PREFIX + name, digestOf(contents[0]), digestOf(contents[1]), 0]
        : [FILE_PREFIX + name, ABSENT, MASK, IS_SECRET];
    });
    const next = rendered.length > 0 ? { ...version, rendered } : version;
    const json = JSON.stringify(next);
    this.#outlines.set(next, outlineOf(next, json));
    const surplus = this.#surplusWith(next);
    return mergeWrites(this.#contents.writesFor(...files.flatMap(({ contents = [] }) => contents)), {
      meta: [['version', next.version]],
      history: [
        ...surplus.history.map((key): [string, null] => [key, null]),
        encodedEntry(String(next.version), next, json),
      ],
      contents: surplus.contents.map((digest) => [digest, null]),
    });
  }

  /** The versions that followed one, oldest first. */
  #after(version: number): StoredVersion[] {
    const oldest = this.version - this.#versions.size;
    if (Number.isInteger(version) && version >= oldest && version <= this.version) {
      return [...this.#versions.values()].slice(version - oldest);
    }
    const message =
      this.version === 0
        ? 'Nothing has been changed yet, so there is no version to go back to.'
        : `There is no version ${version} to go back to. The history holds ${oldest} to ${this.version}.`;
    throw new ExecutionError(ProblemCode.VersionConflict, message);
  }

  #surplusWith(next: StoredVersion): ReturnType<typeof surplusOf> {
    const { store, mostVersions } = this;
    const outlines = [...this.#versions.values(), next].map((version) => {
      if (!this.#outlines.has(version)) this.#outlines.set(version, outlineOf(version));
      return this.#outlines.get(version) as VersionOutline;
    });
    const known = this.#contentBytes;
    this.#contentBytes = new Map();
    return surplusOf(outlines, {
      mostVersions,
      mostBytes: store.historyBytes,
      table: (name) => store.table(name),
      bytesOfContent: (digest) => {
        const bytes = known.get(digest) || bytesOfContent(store.table('contents').get(digest));
        this.#contentBytes.set(digest, bytes);
        return bytes;
      },
    });
  }
}
