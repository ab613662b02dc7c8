// A rollback for a service that cannot take one, because a stored value makes it hang or crash as it starts.
import fs from 'node:fs';
import path from 'node:path';
import type { Who } from '../protocol/call.js';
import type { Store } from '../state/store.js';
import { ownUid } from '../system/folders.js';
import { InUseError } from '../system/lock.js';
import type { RollbackRequest } from './api.js';
import { History, type Version } from './commit/history.js';
import type { StoredTrial } from './commit/trials.js';
import { readState } from './stored-history.js';

/**
 * Stores a confirmation whose deadline has passed, so that the next start goes back to the version before the service
 * reads any value. Only the service can do the rollback itself, since only it knows its records and files.
 *
 * @returns the versions that this undoes, newest first. Any value may be secret, so all are masked.
 */
export async function rollBackAtNextStart(
  stateDir: string,
  { version, ifVersion, dryRun }: RollbackRequest,
  who: Who,
): Promise<{ target: number; undone: Version[] }> {
  const store = await openStore(path.resolve(stateDir));
  try {
    const history = new History(store, () => true, String, Number.POSITIVE_INFINITY);
    if ((ifVersion ?? history.version) !== history.version)
      throw new Error(`The configuration is at version ${history.version}, not ${ifVersion}.`);
    const trial = store.table<StoredTrial>('meta').get('pending');
    if (trial?.deadline === 0 && !trial.asked_by)
      throw new Error('A change was on trial, and the next start takes it back unasked. Try that first.');
    if (version === undefined && history.undone !== undefined)
      throw new Error(`Version ${history.undone} is already undone. To go back further, name the version.`);
    const target = version ?? history.version - 1;
    // This throws if the history does not reach the version.
    history.valuesAt(target);
    const undone = history.list(history.version - target);
    if (undone.length === 0) throw new Error(`The configuration is already at version ${target}.`);
    // It takes a trial's place, and so must do what a rollback of that trial would.
    const { restarted, kept_out, kept_files, edits }: Partial<StoredTrial> = trial ?? {};
    const undo = { restarted, kept_out, ...(trial?.undo_to === target && { kept_files, edits }) };
    const pending = { undo_to: target, deadline: 0, asked_by: who, ...undo };
    if (!dryRun) await store.write({ meta: [['pending', pending]] });
    return { target, undone };
  } finally {
    await store.close();
  }
}

async function openStore(folder: string): Promise<Store> {
  const store = readState(folder);
  const owner = fs.statSync(path.join(folder, 'journal')).uid;
  // Even root must not write into a folder that another user controls.
  if (owner !== ownUid())
    throw new Error(
      `The state in ${folder} belongs to uid ${owner}. Run this as that user, as with sudo -u '#${owner}'.`,
    );
  await store.open().catch((error) => {
    if (!(error instanceof InUseError)) throw error;
    throw new Error(`The service that uses ${folder} is still running. Stop it first, with SIGKILL if it is stuck.`);
  });
  return store;
}
