// Files that were there before sockctl, or that someone has put into a managed folder.
import type { FileTarget } from '../config/commit/candidate.js';
import { SERVER } from '../config/versions.js';
import type { Ports } from '../core/ports.js';
import { messageOf } from '../support/thrown.js';
import type { Programs } from './programs.js';

/**
 * Makes a version of the files that are there, in a folder that is new to the state or where drift is refused. It writes
 * no file and runs no command. The caller must have the queue's turn.
 */
export async function adopt(programs: Programs, { commits, store }: Pick<Ports, 'commits' | 'store'>): Promise<void> {
  const folders = programs.folders.filter(({ name }) => !store.table('folders').has(name));
  const guarded = programs.states.filter(({ file, program }) => program.refusesDrift && !file.templatePath);
  const names = guarded.map(({ file }) => file.name);
  for (const folder of folders) names.push(...(await folder.list()));
  const targets = new Map<string, FileTarget>();
  for (const name of names.filter((one) => !programs.stored.isKnown(one))) {
    // One that cannot be read shows as drift, or as an error when it is pushed.
    const content = await programs
      .find(name)
      ?.file.read()
      .catch(() => null);
    if (content) targets.set(name, { content, isAdopted: true });
  }
  if ((targets.size === 0 && folders.length === 0) || commits.trials.current) return;
  const writes = { folders: folders.map(({ name }): [string, true] => [name, true]) };
  const options = { comment: 'the files as they were found', writes };
  await commits.commitCandidate({ files: targets, overridesHolds: true }, options, SERVER);
}

/** The files in managed folders that the state does not know. They are never deleted. */
export async function unknownFiles({ folders, stored }: Programs): Promise<{ name: string; note: string }[]> {
  const found: { name: string; note: string }[] = [];
  for (const folder of folders) {
    try {
      for (const name of (await folder.list()).filter((one) => !stored.isPushed(one)))
        found.push({
          name,
          note: `sockctl did not put it there. "sockctl config adopt ${name}" takes it as a version.`,
        });
    } catch (error) {
      found.push({ name: folder.name, note: `It cannot be read: ${messageOf(error)}` });
    }
  }
  return found;
}
