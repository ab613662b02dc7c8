import { messageOf } from '../../support/thrown.js';

/** The end of a long output says the most. */
const KEPT_OUTPUT = 64 * 1024;
/** A command that starts a daemon leaves its pipes open, so we wait only so long for their last bytes. */
const PIPE_GRACE_MS = 100;

export interface Command {
  argv: readonly string[];
  cwd: string;
  timeoutMs: number;
}

/** Runs a program with no shell. Rejects, with what it printed, unless it exits 0 in time. */
export async function runCommand({ argv, cwd, timeoutMs }: Command, signal: AbortSignal): Promise<void> {
  const { spawn } = await import('node:child_process');
  const [program = '', ...args] = argv;
  signal.throwIfAborted();
  // In a process group of its own, so that its children can be killed with it.
  const child = spawn(program, args, { cwd, stdio: ['ignore', 'pipe', 'pipe'], detached: true });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const) {
    child[name]?.setEncoding('utf8').on('data', (text: string) => {
      const all = output[name] + text;
      // Cut at a line, so that no half of a secret is left to escape masking.
      output[name] = all.length > KEPT_OUTPUT ? all.slice(-KEPT_OUTPUT).replace(/^.*\n?/, '') : all;
    });
  }
  let killedBecause: string | undefined;
  const kill = (why: string): void => {
    killedBecause = why;
    try {
      process.kill(-(child.pid as number), 'SIGKILL');
    } catch {
      // It had just ended by itself.
    }
  };
  const onAbort = (): void => kill('was stopped');
  const timer = setTimeout(() => kill(`was killed after its timeout_ms (${timeoutMs})`), timeoutMs);
  signal.addEventListener('abort', onAbort);
  const ending = await new Promise<string | undefined>((resolve) => {
    child.once('error', (error) => resolve(`could not be started (${messageOf(error)})`));
    child.once('exit', (code, killer) => {
      clearTimeout(timer);
      const how = code === 0 ? undefined : (killedBecause ?? (killer ? `died of ${killer}` : `exited with ${code}`));
      const grace = setTimeout(() => resolve(how), how ? PIPE_GRACE_MS : 0);
      child.once('close', () => {
        clearTimeout(grace);
        resolve(how);
      });
    });
  });
  clearTimeout(timer);
  signal.removeEventListener('abort', onAbort);
  // Closing the pipes would kill a daemon that still writes to them.
  for (const pipe of [child.stdout, child.stderr]) (pipe as unknown as { unref(): void } | null)?.unref();
  const said = (output.stderr || output.stdout).trim();
  if (ending) throw new Error(`${program} ${ending}${said ? `: ${said}` : '.'}`);
}
