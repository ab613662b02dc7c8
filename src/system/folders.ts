import fs from 'node:fs';
import path from 'node:path';
import { codeOf, orUndefined, wrapError } from '../support/thrown.js';
import { mayRead } from './permission-refusals.js';

const STICKY = 0o1000;
const SET_GROUP = 0o2000;

/** Absolute paths, at and under which no owner or mode is refused. */
export type TrustedFolders = readonly string[];

export function ownUid(): number {
  return process.geteuid?.() ?? 0;
}

export function isTrustedUser(uid: number): boolean {
  return uid === 0 || uid === ownUid();
}

/** Makes a folder if it is missing, and refuses one that another user could swap. */
export function prepareFolder(folder: string, mode: number, purpose: string, trusted: TrustedFolders = []): void {
  try {
    makeFolders(path.resolve(folder), mode);
  } catch (error) {
    throw wrapError(`Cannot make the ${purpose} ${folder}`, error);
  }
  refuseIfSwappable(folder, purpose, trusted);
}

/** Makes a folder and those above it that are missing, each with this mode whatever the umask. */
export function makeFolders(folder: string, mode: number, onMade?: (folder: string) => void): void {
  for (const step of pathAndAncestors(folder).filter((step) => step === folder || mayRead(step))) {
    if (fs.statSync(step, { throwIfNoEntry: false })?.isDirectory()) continue;
    try {
      fs.mkdirSync(step, mode);
    } catch (error) {
      // Another process may have been faster.
      if (codeOf(error) === 'EEXIST' && fs.statSync(step).isDirectory()) continue;
      throw error;
    }
    onMade?.(step);
    // A folder hands its set-group-ID bit down, because its owner wants one group for all below it.
    const given = fs.statSync(step).mode;
    if ((given & 0o777) !== mode) fs.chmodSync(step, mode | (given & SET_GROUP));
  }
}

/**
 * Notes the mode and group of a folder and of those above it, and returns what makes the missing ones again with them.
 * Folders are shared, as by a socket that others may reach and a state that they may not, so whichever of their users
 * comes first cannot go by its own needs.
 */
export function rememberFolder(folder: string): () => void {
  const steps = pathAndAncestors(path.resolve(folder)).filter(mayRead);
  const remembered = steps.map((step) => ({ step, stats: fs.statSync(step, { throwIfNoEntry: false }) }));
  return () => {
    for (const { step, stats } of remembered) {
      const present = fs.statSync(step, { throwIfNoEntry: false });
      // In a folder that another user has made since, whatever we make could be swapped for a link.
      if (!stats || (present && present.uid !== stats.uid && !isTrustedUser(present.uid))) return;
      if (present) continue;
      const made: string[] = [];
      makeFolders(step, 0o700, (one) => made.push(one));
      if (made.includes(step)) giveGroupAndMode(step, stats);
    }
  };
}

function giveGroupAndMode(folder: string, { gid, mode }: fs.Stats): void {
  // If we are not in that group, ours does not get its rights.
  orUndefined(() => fs.chownSync(folder, -1, gid));
  fs.chmodSync(folder, mode & (fs.statSync(folder).gid === gid ? 0o7777 : 0o5707));
}

/** Throws unless the path and every folder and link on the way to it are beyond other users' reach, or trusted. */
export function refuseIfSwappable(
  target: string,
  purpose: string,
  trusted: TrustedFolders,
  advice = trustAdvice,
): void {
  for (const step of new Set([
    ...pathAndAncestors(path.resolve(target)),
    ...pathAndAncestors(fs.realpathSync(target)),
  ])) {
    if (!mayRead(step)) {
      if (isInTrustedFolder(target, trusted)) continue;
      throw new Error(
        `Node's permission model does not let this process read ${step}, so it cannot tell whether another user could ` +
          `swap the ${purpose} ${target}. If none can, add ${target} to trustedFolders (trusted_folders in the ` +
          "daemon's config). Otherwise start Node with --allow-fs-read=*.",
      );
    }
    const stats = fs.lstatSync(step);
    const danger = isTrustedUser(stats.uid)
      ? stats.isDirectory() && !(stats.mode & STICKY) && othersCanWrite(stats) && 'others can write to it (chmod go-w)'
      : `it belongs to uid ${stats.uid}`;
    if (danger && !isInTrustedFolder(step, trusted))
      throw new Error(`Another user could swap the ${purpose} ${target} by way of ${step}: ${danger}. ${advice(step)}`);
  }
}

/** Whether a path is a trusted folder or lies under one, by the name given or the one that its links lead to. */
export function isInTrustedFolder(target: string, trusted: TrustedFolders): boolean {
  if (trusted.length === 0) return false;
  const parent = fs.realpathSync(path.dirname(path.resolve(target)));
  const steps = [path.resolve(target), ...pathAndAncestors(path.join(parent, path.basename(target)))];
  return trusted.some((one) => steps.includes(one) || (fs.existsSync(one) && steps.includes(fs.realpathSync(one))));
}

export function trustAdvice(folder: string): string {
  return (
    `If you trust all who can write there, as in a container's volume, add ${folder} to trustedFolders ` +
    "(trusted_folders in the daemon's config)."
  );
}

/** Checks the `trustedFolders` option, and fixes its paths against a later change of the working folder. */
export function resolveTrusted(folders: unknown = []): TrustedFolders {
  if (!Array.isArray(folders) || !folders.every((one) => typeof one === 'string' && one !== ''))
    throw new TypeError("trustedFolders must be a list of paths, such as ['/run/shop'].");
  return folders.map((one) => path.resolve(one));
}

/** A group with its user's number is that user's private group, as made on systems whose umask is 002. */
export function othersCanWrite({ mode, uid, gid }: fs.Stats): boolean {
  return Boolean(mode & 0o002 || (mode & 0o020 && gid !== uid));
}

/** Outermost first. */
export function pathAndAncestors(file: string): string[] {
  const parent = path.dirname(file);
  return parent === file ? [file] : [...pathAndAncestors(parent), file];
}
