// A command outlives a process that is killed while it waits for it. A note on disk lets the next process end it.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { orUndefined } from '../support/thrown.js';
import { bootId } from '../support/time.js';
import { ownUid } from './folders.js';

const POLL_MS = 20;

/**
 * Notes that a command runs, and returns what removes the note. The note is a link, since that is made in one step and
 * needs no free block. It is not synced, since no command outlasts the machine.
 */
export function noteCommand(note: string, pid: number): () => void {
  const start = startOf(pid);
  // A folder that takes no note must not keep a program from its files.
  if (start !== undefined) orUndefined(() => fs.symlinkSync(`${pid}@${start}`, note));
  return () => removeNote(note);
}

/**
 * Kills the process group of the command that a note names, and waits until the command is gone. One that we may not
 * signal, such as sudo, is only waited for.
 */
export async function endOrphan(note: string, timeoutMs: number, signal: AbortSignal): Promise<void> {
  const [, digits, start] = /^(\d+)@(.+)$/.exec(readNote(note)) ?? [];
  const pid = Number(digits);
  // With another start time, the pid now belongs to another process.
  const isRunning = (): boolean => start !== undefined && pid > 1 && startOf(pid) === start;
  // It may have just ended, or not be ours to signal.
  if (isRunning()) orUndefined(() => process.kill(-pid, 'SIGKILL'));
  const end = performance.now() + timeoutMs;
  while (isRunning()) {
    if (performance.now() > end)
      throw new Error(`the command of an earlier run still goes on as process ${pid}, and could not be ended.`);
    await sleep(POLL_MS, undefined, { signal });
  }
  removeNote(note);
}

/** Another user who can write to the folder must not choose what we kill. */
function readNote(note: string): string {
  return orUndefined(() => (fs.lstatSync(note).uid === ownUid() ? fs.readlinkSync(note) : '')) ?? '';
}

/** One that is left names a process that has ended. */
function removeNote(note: string): void {
  orUndefined(() => fs.unlinkSync(note));
}

/** Tells a living process from every other that has had its pid. Undefined once it has ended. */
function startOf(pid: number): string | undefined {
  return orUndefined(() => (fs.existsSync('/proc/self/stat') ? fromProc(pid) : fromPs(pid)));
}

/** When a process started, in ticks since the boot. There is none for a zombie, or outside Linux. */
export function startTickOf(pid: number): string | undefined {
  const stat = orUndefined(() => fs.readFileSync(`/proc/${pid}/stat`, 'latin1'));
  // The name before these fields may hold spaces.
  const fields = stat?.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields?.[0] === 'Z' ? undefined : fields?.[19];
}

function fromProc(pid: number): string | undefined {
  const tick = startTickOf(pid);
  return tick && `${tick}-${bootId().slice(0, 13)}`;
}

function fromPs(pid: number): string | undefined {
  const { execFileSync } = require('node:child_process') as typeof import('node:child_process');
  const env = { PATH: '/bin:/usr/bin', TZ: 'UTC' };
  const line = execFileSync('ps', ['-o', 'state=', '-o', 'lstart=', '-p', String(pid)], { env, stdio: 'pipe' });
  const [state = 'Z', ...start] = String(line).trim().split(/\s+/);
  return state.startsWith('Z') ? undefined : start.join('-');
}
