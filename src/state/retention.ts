// Which versions the history keeps. A commit and a start choose by the same rule.

type StoredChange = readonly [name: string, from: unknown, to: unknown, ...rest: unknown[]];

/** As much of a stored version as the choice needs. */
export interface VersionOutline {
  version: number;
  /** Of its JSON, which names file contents and does not hold them. */
  bytes: number;
  /** The digests of the contents that it replaced, and of those that it brought. */
  from: string[];
  to: string[];
}

export interface Retention {
  mostVersions: number;
  mostBytes: number;
  table(name: string): ReadonlyMap<string, unknown> | undefined;
  bytesOfContent(digest: string): number;
}

export function outlineOf(stored: unknown, json = JSON.stringify(stored)): VersionOutline {
  const { version, changes, rendered = [] } = stored as { version: number } & Record<string, StoredChange[]>;
  // Files and templates come last among a version's changes, and no record's name has their colon.
  const firstFile = (changes?.findLastIndex(([name]) => !name.includes(':')) ?? -1) + 1;
  const files = [...(changes?.slice(firstFile) ?? []), ...rendered];
  return {
    version,
    bytes: Buffer.byteLength(json),
    from: files.map(([, from]) => String(from)),
    to: files.map(([, , to]) => String(to)),
  };
}

export function bytesOfContent(stored: unknown): number {
  return Buffer.byteLength(typeof stored === 'string' ? stored : ((stored as { base64?: string })?.base64 ?? ''));
}

/**
 * The keys of the oldest versions, which are past a limit, and of the contents that only they could bring back.
 * The latest version always stays, and so do those that a pending undo goes through. A content counts once, and not
 * at all while it is in effect.
 *
 * @param versions oldest first
 */
export function surplusOf(versions: VersionOutline[], retention: Retention): { history: string[]; contents: string[] } {
  const latest = versions.at(-1);
  if (!latest) return { history: [], contents: [] };
  const valuesOf = <T>(name: string): T[] => [...(retention.table(name)?.values() ?? [])] as T[];
  const pending = retention.table('meta')?.get('pending') as { undo_to: number } | undefined;
  const firstNeeded = Math.min(latest.version, (pending?.undo_to ?? latest.version) + 1);
  const inEffect = [...valuesOf<string>('files'), ...valuesOf<{ digest: string }>('templates').map((it) => it.digest)];
  // During a commit the tables do not show the latest version yet.
  const kept = new Set([...inEffect.filter((digest) => !latest.from.includes(digest)), ...latest.to]);
  let bytes = 0;
  const lastDropped = versions.findLastIndex(({ version, from, to, bytes: ownBytes }) => {
    const added = from.length === 0 ? from : new Set([...from, ...to].filter((digest) => !kept.has(digest)));
    bytes += ownBytes;
    for (const digest of added) bytes += retention.bytesOfContent(digest);
    const isPastLimit = bytes > retention.mostBytes || version <= latest.version - retention.mostVersions;
    if (isPastLimit && version < firstNeeded) return true;
    for (const digest of added) kept.add(digest);
    return false;
  });
  const dropped = versions.slice(0, lastDropped + 1);
  return {
    history: dropped.map(({ version }) => String(version)),
    contents: [...new Set(dropped.flatMap(({ from, to }) => [...from, ...to]))].filter((digest) => !kept.has(digest)),
  };
}
