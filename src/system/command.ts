import type { ChildProcess } from 'node:child_process';
import type { Readable } from 'node:stream';
import { messageOf, orUndefined } from '../support/thrown.js';
import { within } from '../support/time.js';
import { asUser } from './accounts.js';
import { commandEnvironment, withOnly } from './inheritance.js';
import { endOrphan, noteCommand } from './orphans.js';
import { type OutputRelay, startRelay } from './output-relay.js';

/** The end of a long output says the most. */
const KEPT_OUTPUT = 64 * 1024;
/** A command that starts a daemon leaves its pipes open, so we wait only so long for their last bytes. */
const PIPE_GRACE_MS = 500;

export interface Command {
  argv: readonly string[];
  cwd: string;
  timeoutMs: number;
  user?: string | number | undefined;
  /** Where it is noted while it runs. Whatever a killed process has noted there is ended first. */
  note?: string | undefined;
  /** Whether to wait for all its output even if it succeeds. */
  isRead?: boolean;
}

/** Runs a program with no shell. Rejects, with what it printed, unless it exits 0 in time. */
export async function runCommand(
  { argv, cwd, timeoutMs, note, isRead, user }: Command,
  signal: AbortSignal,
): Promise<{ stdout: string; stderr: string }> {
  const { spawn } = await import('node:child_process');
  const [program = ''] = argv;
  const { prefix = [], env } = user === undefined ? {} : await asUser(String(user), signal);
  const [file = '', ...args] = [...prefix, ...argv];
  if (note) await endOrphan(note, timeoutMs, signal);
  signal.throwIfAborted();
  const relays: (OutputRelay | undefined)[] = [];
  let child: ChildProcess;
  let removeNote: (() => void) | undefined;
  try {
    while (relays.length < 2) relays.push(startRelay(spawn));
    const outputs = relays.map((relay) => relay?.input ?? ('pipe' as const));
    // In a process group of its own, so that its children can be killed with it.
    child = withOnly(['ignore', ...outputs], (stdio) =>
      spawn(file, args, { cwd, env: { ...commandEnvironment(), PWD: cwd, ...env }, stdio, detached: true }),
    );
    if (note && child.pid) removeNote = noteCommand(note, child.pid);
  } catch (error) {
    for (const relay of relays) relay?.output.destroy();
    throw new Error(`${program} could not be started (${messageOf(error)}).`, { cause: error });
  } finally {
    for (const relay of relays) relay?.closeInput();
  }
  const stdout = collect(relays[0]?.output ?? child.stdout);
  const stderr = collect(relays[1]?.output ?? child.stderr);
  const ending = await endingOf(child, timeoutMs, signal);
  removeNote?.();
  if (ending || isRead)
    await within(PIPE_GRACE_MS, undefined, () => Promise.all([stdout.closed, stderr.closed])).catch(() => {});
  for (const relay of relays) relay?.output.destroy();
  // With no relay between, closing a pipe would kill a daemon that still writes to it.
  for (const pipe of [child.stdout, child.stderr]) (pipe as unknown as { unref(): void } | null)?.unref();
  const said = (stderr.text || stdout.text).trim();
  if (ending) throw new Error(`${program} ${ending}${said ? `: ${said}` : '.'}`);
  return { stdout: stdout.text, stderr: stderr.text };
}

function collect(stream: Readable | null): { text: string; closed: Promise<unknown> } {
  const output = { text: '', closed: new Promise((resolve) => stream?.once('close', resolve).on('error', resolve)) };
  stream?.setEncoding('utf8').on('data', (text: string) => {
    const all = output.text + text;
    // Cut at a line, so that no half of a secret is left to escape masking.
    output.text = all.length > KEPT_OUTPUT ? all.slice(-KEPT_OUTPUT).replace(/^.*\n?/, '') : all;
  });
  return output;
}

/** Waits until the process is gone, and tells what went wrong, if anything did. */
function endingOf(child: ChildProcess, timeoutMs: number, signal: AbortSignal): Promise<string | undefined> {
  let killedBecause: string | undefined;
  const kill = (why: string): void => {
    killedBecause ??= why;
    // It may have just ended by itself.
    orUndefined(() => child.pid && process.kill(-child.pid, 'SIGKILL'));
  };
  const onAbort = (): void => kill('was stopped');
  const timer = setTimeout(() => kill(`was killed after its timeout_ms (${timeoutMs})`), timeoutMs);
  signal.addEventListener('abort', onAbort);
  return new Promise<string | undefined>((resolve) => {
    child.once('error', (error) => resolve(`could not be started (${messageOf(error)})`));
    child.once('exit', (code, killer) => {
      resolve(code === 0 ? undefined : (killedBecause ?? (killer ? `died of ${killer}` : `exited with ${code}`)));
    });
  }).finally(() => {
    clearTimeout(timer);
    signal.removeEventListener('abort', onAbort);
  });
}
