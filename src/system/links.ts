import fs from 'node:fs/promises';
import path from 'node:path';
import { codeOf } from '../support/thrown.js';

/** As many as Linux follows. */
const MAX_LINKS = 40;

/** The path with no link left in its folder's part. It may still be a link itself. */
export async function followFolderLinks(file: string): Promise<string> {
  return path.join(await followLinks(path.dirname(file)), path.basename(file));
}

/** Where a path leads, with no link left in it. Unlike with `realpath`, nothing need be there yet. */
export async function followLinks(file: string, followed = 0): Promise<string> {
  try {
    return await fs.realpath(file);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' || path.dirname(file) === file) throw error;
  }
  const folder = await followLinks(path.dirname(file), followed);
  const last = path.join(folder, path.basename(file));
  const link = await fs.readlink(last).catch(() => undefined);
  if (link === undefined) return last;
  if (followed >= MAX_LINKS) throw Object.assign(new Error(`The link ${last} leads in a circle.`), { code: 'ELOOP' });
  // Not `path.join`, which would drop a `..` together with a link before it.
  return followLinks(path.isAbsolute(link) ? link : `${folder}/${link}`, followed + 1);
}
