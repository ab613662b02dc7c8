// The names of staged files and folders, and the removal of those that a crash left.
import fs from 'node:fs/promises';
import os from 'node:os';
import path from 'node:path';
import { codeOf } from '../support/thrown.js';
import { ownUid } from './folders.js';
import { followLinks } from './links.js';

/** NAME_MAX, less the longest prefix. */
const NAME_BYTES = 255 - '.staged-4194304-999999999.'.length;
const STAGED_NAME = /^\.staged-(\d+)-\d+\.(.*)$/s;

/** Tells our own from those of an earlier process with the same pid. */
const inUse = new Set<string>();

/** Hidden, so that `include *.conf` passes it by, and with the same ending, for checkers that go by it. */
export function takeStagedPath(target: string, folder = path.dirname(target)): string {
  // Random, since a count would start again in each thread and each container.
  const staged = path.join(folder, `.staged-${process.pid}-${Math.floor(Math.random() * 1e9)}.${endingOf(target)}`);
  inUse.add(staged);
  return staged;
}

/** Removes whatever is still at a path that `takeStagedPath` gave. */
export async function dropStagedPath(staged: string): Promise<void> {
  inUse.delete(staged);
  await fs.rm(staged, { recursive: true, force: true });
}

export function isStagedName(name: string): boolean {
  return STAGED_NAME.test(name) || name.startsWith('.staged.');
}

/** Removes what processes that have ended left staged for this file or folder. Never throws. */
export async function sweepStaged(file: string): Promise<void> {
  const target = await followLinks(file).catch(() => path.resolve(file));
  const folder = path.dirname(target);
  // The one name that earlier releases used.
  await fs.unlink(path.join(folder, `.staged.${path.basename(target)}`)).catch(() => {});
  for (const left of await leftIn(folder, target)) await dropStagedPath(left).catch(() => {});
  if ((await fs.stat(target).catch(() => undefined))?.isFile()) return;
  for (const left of await leftIn(await tempFolder(), target)) {
    const stats = await fs.lstat(left).catch(() => undefined);
    if (stats?.isDirectory() && stats.uid === ownUid()) await dropStagedPath(left).catch(() => {});
  }
}

/** The same for every file of a folder, even one that never came to be. */
export async function sweepFolder(folder: string): Promise<void> {
  for (const left of await leftIn(await followLinks(folder).catch(() => folder)))
    await dropStagedPath(left).catch(() => {});
}

/** Where a folder is staged if it cannot be staged beside itself. */
export function tempFolder(): Promise<string> {
  return fs.realpath(os.tmpdir()).catch(() => os.tmpdir());
}

async function leftIn(folder: string, target?: string): Promise<string[]> {
  const wanted = target && endingOf(target);
  const names = await fs.readdir(folder).catch(() => []);
  return names.flatMap((name) => {
    const [, pid, ending] = STAGED_NAME.exec(name) ?? [];
    if (ending === undefined || ending !== (wanted ?? ending)) return [];
    const staged = path.join(folder, name);
    return (Number(pid) === process.pid ? inUse.has(staged) : isRunning(Number(pid))) ? [] : [staged];
  });
}

function endingOf(target: string): string {
  const letters = [...path.basename(target)];
  while (Buffer.byteLength(letters.join('')) > NAME_BYTES) letters.shift();
  return letters.join('');
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}
