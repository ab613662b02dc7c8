// HAProxy is found by the config on its command line, and reloaded in the way that it was started.
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, orUndefined } from '../../support/thrown.js';
import { isTrustedUser } from '../../system/folders.js';
import { startTickOf } from '../../system/orphans.js';
import { listOrEmpty, readOrEmpty } from '../../system/reading.js';
import type { CommandContext } from '../options.js';
import type { Preset } from './preset.js';

const POLL_MS = 20;
/** A new process enters its chroot and drops its privileges after it has reported success, and may die of that. */
const SETTLE_MS = 200;
const SIGUSR2_BIT = 1n << 11n;

interface Instance {
  pid: number;
  /** Where it was started. */
  cwd: string;
  /** Without those that name the processes which it replaced. */
  args: string[];
  isMaster: boolean;
}

export const haproxy: Preset = {
  usualConfig: '/etc/haproxy/haproxy.cfg',
  options(config, staged) {
    /** One that a reload of ours may have ended, so that the undo starts it again. No other is ever started. */
    let replaced: Instance | undefined;
    return {
      language: 'haproxy',
      check: ['haproxy', '-c', '-f', staged],
      async apply(context) {
        const running = find(config);
        const instance = running ?? replaced;
        if (!instance) throw notRunning(config);
        if (running) await refuseTakenPorts(config, running);
        // With -Ws, systemd starts it again.
        replaced = instance.args.includes('-Ws') ? undefined : instance;
        if (running?.isMaster) await reloadMaster(running, context.signal);
        else await startDaemon(config, instance, running, context);
        replaced = undefined;
      },
      verify() {
        const running = find(config);
        if (!running) throw notRunning(config);
        if (servingPids(running).length === 0) throw new Error('HAProxy has no worker.');
      },
    };
  },
  discover: async () => ({ files: [] }),
};

const notRunning = (config: string): Error =>
  new Error(`No HAProxy runs on ${config}, as a master or as a daemon with a pid file.`);
const statusOf = (pid: number, field: string): string | undefined =>
  new RegExp(`^${field}:\\s*(\\S+)`, 'm').exec(readOrEmpty(`/proc/${pid}/status`))?.[1];
const valuesOf = (args: string[], flag: string): string[] => args.filter((_, at) => args[at - 1] === flag);

function haproxyPids(): number[] {
  const pids = fs.readdirSync('/proc').map(Number).filter(Boolean);
  return pids.filter((pid) => readOrEmpty(`/proc/${pid}/comm`) === 'haproxy\n' && startTickOf(pid));
}

function servingPids({ pid, isMaster }: Instance): number[] {
  return isMaster ? haproxyPids().filter((child) => statusOf(child, 'PPid') === String(pid)) : [pid];
}

/** Anyone can give a process such a name and arguments, so it, or the pid file that names it, must be root's or ours. */
function find(config: string): Instance | undefined {
  const real = (file: string): string => orUndefined(() => fs.realpathSync(file)) ?? file;
  const [pids, source] = [haproxyPids(), readOrEmpty(config)];
  for (const pid of pids) {
    const line = readOrEmpty(`/proc/${pid}/cmdline`).replace(/\0-s[ft](\0\d+)*(?=\0)|\0-x\0[^\0]*/g, '');
    const args = line.split('\0').slice(1, -1);
    if (args.includes('-c') || pids.includes(Number(statusOf(pid, 'PPid')))) continue;
    // In a chroot, only its environment tells where it was started.
    const folders = [
      real(`/proc/${pid}/cwd`),
      /(?:^|\0)PWD=([^\0]*)/.exec(readOrEmpty(`/proc/${pid}/environ`))?.[1] ?? '/',
    ];
    const isOurs = (file: string): boolean => [real(config), real(path.dirname(config))].includes(real(file));
    const cwd = folders.find((folder) => valuesOf(args, '-f').some((file) => isOurs(path.resolve(folder, file))));
    if (cwd === undefined) continue;
    const isMaster = /\0-Ws?\0/.test(line) || /^\s*master-worker\b/m.test(source);
    if (isMaster && isTrustedUser(Number(statusOf(pid, 'Uid')))) return { pid, cwd, args, isMaster };
    const pidFile = path.resolve(cwd, valuesOf(args, '-p')[0] ?? /^\s*pidfile\s+(\S+)/m.exec(source)?.[1] ?? '');
    const stats = orUndefined(() => fs.statSync(pidFile));
    if (stats?.isFile() && isTrustedUser(stats.uid) && readOrEmpty(pidFile).trim() === String(pid))
      return { pid, cwd, args, isMaster: false };
  }
  return undefined;
}

/** A new HAProxy that cannot bind has the old one stop listening for two seconds, so this is found out beforehand. */
async function refuseTakenPorts(config: string, running: Instance): Promise<void> {
  const source = readOrEmpty(config);
  const links = servingPids(running).flatMap((pid) =>
    listOrEmpty(`/proc/${pid}/fd`).map((fd) => orUndefined(() => fs.readlinkSync(`/proc/${pid}/fd/${fd}`))),
  );
  // Where we cannot tell which ports it holds or will bind, HAProxy alone is the judge.
  if (!links.some(Boolean) || /^\s*(\.if|disabled)\b|^\s*bind\b.*\b(interface|namespace)\b/m.test(source)) return;
  const sockets = `${readOrEmpty('/proc/net/tcp')}${readOrEmpty('/proc/net/tcp6')}`
    .split('\n')
    .map((row) => row.trim().split(/\s+/));
  const held = sockets.filter((row) => links.includes(`socket:[${row[9]}]`)).map((row) => row[1]?.slice(-4) ?? '');
  for (const [, host, port] of source.matchAll(/^\s*bind\s+(?:\*|([\d.]*)):(\d{1,5})(?=\s|$)/gm)) {
    if (held.some((hex) => Number.parseInt(hex, 16) === Number(port))) continue;
    const probe = net.createServer((socket) => socket.destroy());
    probe.listen({ host: host || '0.0.0.0', port: Number(port), exclusive: true });
    const error = await once(probe, 'listening').then(() => void probe.close(), codeOf);
    if (error === 'EADDRINUSE')
      throw new Error(`HAProxy cannot bind socket (Address already in use) for [${host ?? ''}:${port}].`);
  }
}

async function startDaemon(config: string, like: Instance, old: Instance | undefined, context: CommandContext) {
  const argv = ['haproxy', '-D', ...(old ? ['-sf', String(old.pid)] : []), ...like.args.filter((arg) => arg !== '-D')];
  const { stderr } = await context.run(argv, { cwd: like.cwd });
  await sleep(SETTLE_MS, undefined, { signal: context.signal });
  const now = find(config);
  if (!now || now.pid === old?.pid) throw new Error(`The new HAProxy died. ${stderr}`.trim());
}

async function reloadMaster(master: Instance, signal: AbortSignal): Promise<void> {
  const { pid } = master;
  const [started, log] = [startTickOf(pid), `/proc/${pid}/fd/2`];
  // The log stays open here, since a master that dies takes that path with it.
  const file = orUndefined(() => fs.statSync(log).isFile()) ? await fs.promises.open(log).catch(() => {}) : undefined;
  const start = (await file?.stat())?.size;
  const fail = async (what: string): Promise<never> => {
    const alerts = file && (await text(file.createReadStream({ start, autoClose: false }))).match(/^\[ALERT\].*/gm);
    throw new Error(`${what} ${alerts?.join('\n') ?? 'Its log says why; under systemd, see "journalctl -u haproxy".'}`);
  };
  const reloadsAbove = async (count: number): Promise<number> => {
    for (; ; await sleep(POLL_MS, undefined, { signal })) {
      const reloads = await reloadsOf(master);
      if (startTickOf(pid) !== started) await fail('HAProxy died.');
      // A master blocks the signal for as long as it is loading.
      if (reloads > count && !(BigInt(`0x${statusOf(pid, 'SigBlk') ?? 0}`) & SIGUSR2_BIT)) return reloads;
    }
  };
  try {
    const before = await reloadsAbove(-1);
    const old = servingPids(master);
    process.kill(pid, 'SIGUSR2');
    await reloadsAbove(before);
    await sleep(SETTLE_MS, undefined, { signal });
    if (servingPids(master).every((worker) => old.includes(worker))) await fail('The new HAProxy did not start.');
  } finally {
    await file?.close();
  }
}

/** How often a master has reloaded, by its socket or else by the environment that it passes itself. NaN if it is silent. */
async function reloadsOf({ pid, cwd, args }: Instance): Promise<number> {
  const socket = valuesOf(args, '-S')[0]?.match(/^(?:unix@|(?=\/))([^,]+)/)?.[1];
  if (!socket) return Number(/type=m;[^|]*?\breloads=(\d+)/.exec(readOrEmpty(`/proc/${pid}/environ`))?.[1] ?? 0);
  const answer = await text(
    net.connect({ path: path.resolve(cwd, socket), signal: AbortSignal.timeout(1000) }).end('show proc\n'),
  ).catch(String);
  return Number(/^\d+\s+master\s+(\d+)/m.exec(answer)?.[1]);
}
