import fs from 'node:fs/promises';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { orUndefined, wrapError } from '../../support/thrown.js';
import { fileIdentity } from '../../system/file-identity.js';
import { ownUid } from '../../system/folders.js';
import { startTickOf } from '../../system/orphans.js';
import type { CommandContext, CommandFunction } from '../options.js';
import { readNginxConfig } from './nginx-config.js';
import { hasSystemd, unitOf } from './systemd.js';

export const DEBIAN_CONFIG = '/etc/nginx/nginx.conf';
const POLL_MS = 25;

export interface Installation {
  binary: string;
  config: string;
  /** What `-p` names, if nginx was started with it. */
  prefix: string | undefined;
}

/** A reload goes through all processes again and again, so these reads do not block the service. */
const readOrEmpty = (file: string): Promise<string> => fs.readFile(file, 'utf8').catch(() => '');
const titleOf = async (pid: number): Promise<string> =>
  (await readOrEmpty(`/proc/${pid}/cmdline`)).replaceAll('\0', ' ').trim();

/** The master process that the config's pid file names. `pid` is undefined if none runs. */
export async function findMaster({ binary, config, prefix }: Installation, { run }: CommandContext) {
  const { stderr: build } = await run([binary, '-V']);
  const builtIn = (name: string, usual: string): string => new RegExp(`--${name}=(\\S+)`).exec(build)?.[1] ?? usual;
  const resolve = (file: string): string => path.resolve(prefix ?? builtIn('prefix', '/usr/local/nginx'), file);
  const { top } = await readNginxConfig(config);
  const valuesOf = (name: string): string[] => top.flatMap(([key, value]) => (key === name && value) || []);
  const pidFile = resolve(valuesOf('pid')[0] ?? builtIn('pid-path', 'logs/nginx.pid'));
  const pid = Number(await readOrEmpty(pidFile));
  const title = await titleOf(pid);
  const logs = [...valuesOf('error_log'), builtIn('error-log-path', 'logs/error.log')].map(resolve);
  if (!title.startsWith('nginx: master process')) return { pid: undefined, pidFile, title: '', logs, top };
  // A copy of a config names the same pid file as its original.
  const itsConfig = resolve(/ -c ?(\S+)/.exec(title)?.[1] ?? builtIn('conf-path', 'conf/nginx.conf'));
  if (!`${title} `.includes(` ${config} `) && fileIdentity(itsConfig) !== fileIdentity(config))
    throw new Error(`the nginx of ${pidFile} runs on ${itsConfig}, and not on ${config}.`);
  return { pid, pidFile, title, logs, top };
}

export async function runningMaster(
  nginx: Installation,
  context: CommandContext,
): Promise<{ pid: number; logs: string[] }> {
  const { pid, pidFile, logs } = await findMaster(nginx, context);
  if (pid === undefined) throw new Error(`nginx is not running, or ${pidFile} is not its pid file.`);
  return { pid, logs };
}

/** nginx replaces its workers if it takes the config. If it does not, it only writes to its error log. */
export async function reload(nginx: Installation, context: CommandContext, waitMs: number): Promise<void> {
  const end = performance.now() + waitMs;
  const { pid, logs } = await runningMaster(nginx, context);
  // Its stderr is the log that it has open, even if the new config names another.
  const readers = await Promise.all([`/proc/${pid}/fd/2`, ...logs].map(follow));
  const accepting = workersOf(pid);
  const old = await accepting();
  context.signal.throwIfAborted();
  try {
    process.kill(pid, 'SIGHUP');
  } catch (error) {
    throw wrapError(`cannot signal nginx, which is process ${pid}`, error);
  }
  const complaint = new RegExp(`\\[(?:emerg|alert(?=.*cannot be respawned))\\] ${pid}#\\d+: (.*)\\n`, 'g');
  while (performance.now() < end) {
    await sleep(POLL_MS, undefined, { signal: context.signal });
    const workers = await accepting();
    const logged = (await Promise.all(readers.map((read) => read()))).join('\n');
    const said = [...new Set([...logged.matchAll(complaint)].map(([, words]) => words as string))];
    // It tries a taken port five times, and takes the config after all if the port comes free meanwhile.
    if (said.some((words) => !/^(bind|listen)\(\) to .*\(98: /.test(words)))
      throw new Error(`nginx refused the reload: ${said.join('; ')}`);
    if (workers.length > 0 && !workers.some((worker) => old.includes(worker))) return;
  }
  throw new Error(
    'nginx has not replaced its workers, and no error log that is a readable file says why. See its log.',
  );
}

/** Gives the command that restarts nginx in the way that it was started. It remembers that way, for an undo. */
export function restarter(nginx: Installation, waitMs: number, mayBeAnyUser: boolean): CommandFunction {
  const { binary, config, prefix } = nginx;
  let unit = hasSystemd() && config === DEBIAN_CONFIG ? 'nginx.service' : undefined;
  return async (context) => {
    const { run, signal } = context;
    const { pid, title, top } = await findMaster(nginx, context);
    if (pid) unit = await unitOf(pid, context);
    if (unit) return run(['systemctl', 'restart', '--', unit]);
    const isOthers = pid && !mayBeAnyUser && (await fs.stat(`/proc/${pid}`)).uid !== ownUid();
    if (
      isOthers ||
      / -g/.test(title) ||
      (/ -p/.test(title) && !prefix) ||
      top.some((words) => words.join(' ') === 'daemon off')
    )
      throw new Error('nginx cannot be started again as it was. Give the program a restart command.');
    if (pid) process.kill(pid, 'SIGQUIT');
    const patience = performance.now() + waitMs;
    while (pid && startTickOf(pid)) {
      if (performance.now() > patience) orUndefined(() => process.kill(pid, 'SIGTERM'));
      await sleep(POLL_MS, undefined, { signal });
    }
    return run([binary, '-e', 'stderr', '-c', config, ...(prefix ? ['-p', prefix] : [])]);
  };
}

/** Gives what lists the workers that accept connections. */
function workersOf(master: number): () => Promise<number[]> {
  const isChild = new Map<number, boolean>();
  return async () => {
    const workers: number[] = [];
    for (const pid of (await fs.readdir('/proc')).map(Number).filter(Boolean)) {
      if (!isChild.has(pid))
        isChild.set(pid, (await readOrEmpty(`/proc/${pid}/status`)).includes(`\nPPid:\t${master}\n`));
      if (isChild.get(pid) && (await titleOf(pid)) === 'nginx: worker process') workers.push(pid);
    }
    return workers;
  };
}

/** Gives what reads all that a log gains from now on. A pipe or a terminal is never read. */
async function follow(log: string): Promise<() => Promise<string>> {
  const stats = await fs.stat(log).catch(() => undefined);
  const read = async (start: number): Promise<string> =>
    (await (await fs.open(log)).createReadStream({ start, encoding: 'utf8' }).toArray()).join('');
  return async () => (stats?.isFile() ? read(stats.size).catch(() => '') : '');
}
