// What a dedicated thread is told of the history, to list it while the main thread is stuck.
import type { StoredVersion } from '../../config/commit/history.js';
import type { Ports } from '../../core/ports.js';
import type { Value } from '../../support/values.js';

const LONGEST_TEXT = 4096;
const MOST_ENTRIES = 100;

export interface HistoryUpdate {
  /** The thread reads the versions from there. Only without it are they sent. */
  stateDir: string | undefined;
  /** Each version is JSON, which passes between threads far faster than objects do. */
  added: [key: string, json: string][];
  dropped: string[];
  /** The names of changes to files that are secret now, even if they were not then. */
  secretFiles: string[];
}

/** Each call of the result gives what is new since the last. */
export function historyFeed({ store, stateDir, commits }: Ports): () => HistoryUpdate {
  const versions = store.table<StoredVersion>('history');
  const sent = new Map<string, StoredVersion>();
  return () => {
    const added: [string, StoredVersion][] = [];
    versions.forEach((version, key) => {
      if (sent.get(key) !== version) added.push([key, version]);
    });
    const dropped = [...sent.keys()].filter((key) => !versions.has(key));
    for (const key of dropped) sent.delete(key);
    for (const [key, version] of added) sent.set(key, version);
    const secretFiles = added
      .flatMap(([, { changes }]) => changes.filter(([name]) => name.includes(':')).map(([name]) => name))
      .filter((name) => commits.files.find(name.slice(name.indexOf(':') + 1))?.isSecret);
    return { stateDir, secretFiles, dropped, added: stateDir ? [] : added.map(([key, one]) => [key, summaryOf(one)]) };
  };
}

/** Leaves out long values, so that a commit to a large list does not copy it twice more. */
function summaryOf({ changes, rendered: _, ends: _ends, pins: _pins, ...rest }: StoredVersion): string {
  const isLong = (value: Value): boolean =>
    typeof value === 'object'
      ? (Array.isArray(value) ? value : Object.keys(value)).length > MOST_ENTRIES
      : typeof value === 'string' && value.length > LONGEST_TEXT;
  const short = (value: Value): Value => (isLong(value) ? '(too long to show while stuck)' : value);
  return JSON.stringify({
    ...rest,
    changes: changes.map(([name, from, to, flags]) => [name, short(from), short(to), flags]),
  });
}
