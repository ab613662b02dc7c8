import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { BIN, fixture, onTestFinished, tempFolder } from './project.mjs';
import { call } from './wire.mjs';

/** Starts a program that is killed when the test ends. `ended` gives its exit code and its output. */
export function start([program, ...args], { stdin, env, ...options } = {}) {
  const unset = { SOCKCTL_SOCKET: undefined, TS_RUNROOT: undefined, NO_COLOR: undefined };
  const child = spawn(program, args, { ...options, env: { ...process.env, ...unset, ...env } });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  child.stdin.on('error', () => {}).end(stdin);
  const ended = once(child, 'close').then(([code, signal]) => ({ code: code ?? signal, ...output }));
  const stop = (signal = 'SIGTERM') => {
    child.kill(signal);
    return ended;
  };
  onTestFinished(() => void child.kill('SIGKILL'));
  return { child, output, ended, stop };
}

export const run = (argv, options) => start(argv, options).ended;
export const cli = (args, options) => run([process.execPath, BIN, ...args], options);

/** Resolves once the socket answers, and rejects with what the process said if it ends first. */
export async function whenServing(started, socket) {
  const { child, ended } = started;
  while (!(await call(socket, 'rpc.whoami').catch(() => false))) {
    if (child.exitCode !== null || child.signalCode) throw new Error(`It did not start: ${(await ended).stderr}`);
    await sleep(20);
  }
  return {
    ...started,
    socket,
    call: (method, params) => call(socket, method, params),
    cli: (args, options) => cli(args, { ...options, env: { SOCKCTL_SOCKET: socket, ...options?.env } }),
  };
}

const RECORDS = {
  'shop.pool.size': { type: 'int', default: 10, min: 1, max: 500, description: 'Connections to keep' },
  'shop.motto': { type: 'string', default: 'fresh' },
  'shop.open': { type: 'bool', default: true },
  'shop.port': { type: 'int', default: 80, update: 'restart' },
  'shop.api_key': { type: 'string', default: 'first-secret', secret: true },
};

/** Writes a config with the shop's records and the methods of fixtures/methods.mjs. */
export function writeConfig(folder, config = {}) {
  const usual = { state_dir: 'state', record_prefix: 'shop', record_definitions: RECORDS };
  const rpc = { unix: { sock_path_name: 'admin.sock', ...config.rpc?.unix } };
  return folder.write('sockctl.yaml', JSON.stringify({ ...usual, plugins: [fixture('methods.mjs')], ...config, rpc }));
}

/** @param launcher what runs the CLI's script, in place of plain `node` */
export async function startDaemon(config, { folder = tempFolder(), launcher = [process.execPath], env } = {}) {
  const started = start([...launcher, BIN, 'serve', '--config', writeConfig(folder, config)], { env });
  const daemon = await whenServing(started, folder.at('admin.sock'));
  return {
    ...daemon,
    folder,
    cli: (args, options) => daemon.cli(args, { cwd: folder.root, ...options }),
    apply: (records, more) => daemon.call('admin_config_apply', { records, ...more }),
    values: async () => (await daemon.call('admin_config_export')).result.records,
  };
}
