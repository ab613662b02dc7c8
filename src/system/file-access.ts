// Gives a staged file all that governs access to the file that it will replace.
import type { Stats } from 'node:fs';
import fs, { type FileHandle } from 'node:fs/promises';
import { promisify } from 'node:util';
import { codeOf, wrapError } from '../support/thrown.js';
import { type Attributes, libc } from './libc.js';

const ACL = 'system.posix_acl_access';
const [ACL_OWNER, ACL_GROUP, ACL_MASK, ACL_OTHERS] = [0x01, 0x04, 0x10, 0x20];
/** The kernel's checksums of the old file, which would mark the new one as tampered with. */
const CHECKSUMS = ['security.ima', 'security.evm'];

/** Each part that is given overrides what the present file has. */
export interface FileAccess {
  mode?: number | undefined;
  uid?: number | undefined;
  gid?: number | undefined;
  /** Leaves the ACL and the extended attributes behind. */
  dropsAttributes?: boolean;
  /** Of the folders that have to be made. By default 0755. */
  folderMode?: number;
}

interface Staged {
  path: string;
  handle: FileHandle;
}

interface Present {
  path: string;
  stats: Stats;
}

/** An error that keeps the `code` of its cause. */
export function wrapSystemError(doing: string, cause: unknown, advice?: string): Error {
  const error = wrapError(doing, cause);
  if (advice) error.message += `. ${advice}`;
  return Object.assign(error, { code: codeOf(cause) });
}

/** Starts from a file that only its owner can open, and at no step lets in anyone whom the result keeps out. */
export async function giveAccess(
  staged: Staged,
  present: Present | undefined,
  access: FileAccess & { mode: number },
): Promise<void> {
  const { handle } = staged;
  const { mode } = access;
  const own = await handle.stat();
  const uid = access.uid ?? present?.stats.uid ?? own.uid;
  const gid = access.gid ?? present?.stats.gid ?? own.gid;
  if (uid !== own.uid || gid !== own.gid) {
    await handle.chown(uid, gid).catch((error) => {
      const advice = codeOf(error) === 'EPERM' ? 'Run as root, or as that user and in that group.' : undefined;
      throw wrapSystemError(`it must belong to uid ${uid} and gid ${gid}`, error, advice);
    });
  }
  if (present && !access.dropsAttributes) {
    const attributes = libc()?.attributes;
    if (attributes) copyAttributes(attributes, present.path, staged.path, mode);
    else await copyWithCommands(present, staged.path, mode);
  }
  const hasMode = async (): Promise<boolean> => ((await handle.stat()).mode & 0o7777) === mode;
  // A needless chmod would rewrite an NFS ACL.
  if (await hasMode()) return;
  await handle.chmod(mode);
  if (present && !(await hasMode())) throw new Error(`the system does not let us give it the mode ${mode.toString(8)}`);
}

/** Gives each copy the owner, mode and ACL of its model, in order. It throws where that cannot be done exactly. */
export async function mirrorAccess(pairs: [copy: string, model: string][]): Promise<void> {
  const attributes = libc()?.attributes;
  if (!attributes && /^\S{10}\+/m.test(await listing(pairs.flat()))) throw new Error('An ACL needs koffi.');
  for (const [copy, model] of pairs) {
    const { uid, gid, mode } = await fs.stat(model);
    await fs.chown(copy, uid, gid);
    if (attributes?.list(model).includes(ACL)) attributes.set(copy, ACL, attributes.get(model, ACL));
    else if (attributes?.list(copy).includes(ACL)) attributes.remove(copy, ACL);
    await fs.chmod(copy, mode & 0o777);
  }
}

async function listing(files: string[]): Promise<string> {
  const { execFile } = await import('node:child_process');
  return (await promisify(execFile)('ls', ['-ldnL', ...files])).stdout;
}

function copyAttributes(attributes: Attributes, from: string, to: string, mode: number): void {
  const names = attributes.list(from).filter((name) => !CHECKSUMS.includes(name));
  const given = attributes.list(to);
  // It came from the folder's default ACL.
  if (given.includes(ACL) && !names.includes(ACL)) attributes.remove(to, ACL);
  // The ACL goes last, as it may take away the right to set the others.
  for (const name of names.sort((a, b) => Number(a === ACL) - Number(b === ACL))) {
    try {
      const value = name === ACL ? withMode(attributes.get(from, name), mode) : attributes.get(from, name);
      if (!(given.includes(name) && attributes.get(to, name).equals(value))) attributes.set(to, name, value);
    } catch (error) {
      throw wrapSystemError(`its ${name === ACL ? 'ACL' : `extended attribute ${name}`} cannot be kept`, error);
    }
  }
}

/** The ACL as `chmod` would leave it. After a 4-byte header, an entry is a tag, permissions and an id, in 8 bytes. */
function withMode(acl: Buffer, mode: number): Buffer {
  const offsets = new Map<number, number>();
  for (let at = 4; at < acl.length; at += 8) offsets.set(acl.readUInt16LE(at), at + 2);
  [ACL_OTHERS, offsets.has(ACL_MASK) ? ACL_MASK : ACL_GROUP, ACL_OWNER].forEach((tag, digit) => {
    const at = offsets.get(tag);
    if (at !== undefined) acl.writeUInt16LE((mode >> (3 * digit)) & 7, at);
  });
  return acl;
}

/** Without the native module, GNU cp does the work. Where it cannot, a file that `ls` marks is refused. */
async function copyWithCommands(present: Present, to: string, mode: number): Promise<void> {
  const { execFile } = await import('node:child_process');
  const env = { PATH: `${process.env.PATH ?? '/bin'}:/usr/bin:/bin`, LC_ALL: 'C' };
  const run = (program: string, ...args: string[]): Promise<{ isOk: boolean; said: string }> =>
    new Promise((resolve) => {
      execFile(program, args, { env }, (error, stdout, stderr) => {
        resolve({ isOk: !error, said: (error ? stderr || error.message : stdout).trim() });
      });
    });
  const hasGnuCp = (await run('cp', '--attributes-only', '--version')).isOk;
  // cp copies the ACL only together with the old mode, which must not be wider than the new.
  const copiesAcl = hasGnuCp && !(present.stats.mode & ~mode & 0o777);
  if (!copiesAcl && /^-\S{9}[+@]/m.test((await run('ls', '-ldn', present.path, to)).said)) {
    throw new Error('it or its folder has an ACL or extended attributes, and keeping them needs the koffi package');
  }
  if (!hasGnuCp) return;
  const preserve = `--preserve=${copiesAcl ? 'mode,xattr' : 'xattr'}`;
  const { isOk, said } = await run('cp', '--attributes-only', preserve, present.path, to);
  if (isOk) return;
  const code = /No space left/.test(said) ? 'ENOSPC' : /quota exceeded/.test(said) ? 'EDQUOT' : undefined;
  throw Object.assign(new Error(`its ACL and extended attributes cannot be kept: ${said}`), { code });
}
