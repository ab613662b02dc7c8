import { fork } from 'node:child_process';
import { once } from 'node:events';
import { expect } from 'vitest';
import { fixture, onTestFinished, tempFolder } from './project.mjs';
import { call } from './wire.mjs';

/** Starts fixtures/shared-host.mjs. `run(fn, argument)` runs `fn(host, argument)` in that process. */
export async function startProcess(folder, { declare, env, script = fixture('shared-host.mjs'), ...options } = {}) {
  const args = [folder.root, JSON.stringify({ ...options, declare: declare?.toString() })];
  const child = fork(script, args, {
    execArgv: [],
    env: { ...process.env, ...env },
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  let stderr = '';
  child.stderr.on('data', (text) => {
    stderr += text;
  });
  const ended = once(child, 'close');
  const waiting = new Map();
  child.on('message', ({ id, ...answer }) => waiting.get(id)(answer));
  const answerTo = async (id) => {
    const answer = new Promise((resolve) => waiting.set(id, resolve));
    const { value, error } = await Promise.race([answer, ended.then(() => ({ error: `It ended. ${stderr}` }))]);
    if (error) throw new Error(error);
    return value;
  };
  await answerTo(0);
  return {
    pid: child.pid,
    socket: folder.at(`admin.sock.${child.pid}`),
    signal: (signal) => child.kill(signal),
    stop(signal = 'SIGTERM') {
      child.kill(signal);
      return ended;
    },
    run(fn, argument) {
      const id = waiting.size;
      child.send({ id, source: fn.toString(), argument }, () => {});
      return answerTo(id);
    },
  };
}

/** The first of `processes` leads. */
export async function startService(count, options, folder = tempFolder()) {
  const leader = await startProcess(folder, options);
  const followers = await Promise.all(Array.from({ length: count - 1 }, () => startProcess(folder, options)));
  const socket = folder.at('admin.sock');
  const status = async () => (await call(socket, 'get_server_status')).result.data;
  return {
    folder,
    socket,
    processes: [leader, ...followers],
    call: (method, params) => call(socket, method, params),
    apply: (records, more) => call(socket, 'admin_config_apply', { records, ...more }),
    status,
    /** Resolves to the pid of the next leader. */
    async afterLeader({ pid }) {
      await expect.poll(async () => (await status().catch(() => ({ pid }))).pid).not.toBeOneOf([pid, String(pid)]);
      return Number((await status()).pid);
    },
  };
}

export const inEach = (processes, fn, argument) => Promise.all(processes.map((one) => one.run(fn, argument)));
