// Reads a state with no part taken by the service's main thread, which may be stuck or gone.
import fs from 'node:fs';
import path from 'node:path';
import type { RecordInfo } from '../records/record.js';
import { Store } from '../state/store.js';
import { wrapError } from '../support/thrown.js';
import { History, type Version } from './commit/history.js';
import { type DeclaredNames, Renames } from './records/renames.js';

export const SILENT = { debug() {}, info() {}, warn() {}, error() {} };

/** All but the contents of files. It takes no lock and writes nothing. */
export function readState(folder: string): Store {
  try {
    if (!fs.statSync(path.join(folder, 'journal')).isFile()) throw new Error('its journal is not a file');
    // Whoever names the folder vouches for it. It may be a container's volume.
    return new Store(folder, SILENT, [fs.realpathSync(folder)], { withoutContents: true });
  } catch (error) {
    throw wrapError(`Cannot read a service's state in ${folder}`, error);
  }
}

/**
 * Newest first, as a service with these records lists them.
 *
 * @param hidesOther whether to mask a file, or a record that is not among these
 */
export function versionsIn(
  store: Store,
  records: DeclaredNames & { describe(name: string): RecordInfo | undefined },
  hidesOther: (name: string) => boolean,
  count?: number,
): Version[] {
  const isHidden = (name: string): boolean => {
    const info = records.entries.has(name) && records.describe(name);
    return info ? info.secret || info.access === 'no_access' : hidesOther(name);
  };
  return new History(store, isHidden, new Renames(store, records).declaredName, Number.POSITIVE_INFINITY).list(count);
}
