import { once } from 'node:events';
import net from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { pause } from '../../src/cli/interrupt.ts';
import { startDaemon } from '../support/processes.mjs';
import { load, tempFolder } from '../support/project.mjs';

/** Twice past the longest delay of one of Node's timers. */
const LONG_MS = 2 ** 32 + 5;

function fakeTimers() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
}

async function expectToSettleAfter(ms, promise) {
  const settled = vi.fn();
  promise.then(settled, settled);
  await vi.advanceTimersByTimeAsync(ms - 1);
  expect(settled).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(1);
  expect(settled).toHaveBeenCalled();
}

test('a long pause lasts its whole time, and can be interrupted late', async () => {
  fakeTimers();
  const whole = pause(LONG_MS);
  await expectToSettleAfter(LONG_MS, whole);
  const controller = new AbortController();
  const cut = pause(LONG_MS, controller.signal);
  await vi.advanceTimersByTimeAsync(LONG_MS - 1);
  controller.abort();
  expect([await whole, await cut, vi.getTimerCount()]).toEqual([true, false, 0]);
});

test("a client's long time limit ends the call, and no sooner", async () => {
  const socket = tempFolder().at('mute.sock');
  const mute = net.createServer((connection) => connection.on('error', () => {}).resume()).listen(socket);
  onTestFinished(() => void mute.close());
  await once(mute, 'listening');
  fakeTimers();
  const call = load('sockctl/client').createClient({ socket, timeoutMs: LONG_MS }).call('anything');
  await expectToSettleAfter(LONG_MS, call);
  await expect(call).rejects.toThrow(`within ${LONG_MS} ms`);
});

test('commands take long time limits, alone and multiplied', async () => {
  const daemon = await startDaemon();
  const job = daemon.call('restock');
  await expect.poll(async () => (await daemon.call('rpc.jobs')).result.jobs).toHaveLength(1);
  for (const line of [
    'job wait 1 --timeout 600h',
    'job wait 1 --timeout 999999999h',
    'server wait --timeout 600h',
    'config reload -m -T 600h -r 600h -w 600h',
    'config get shop.motto --read-timeout-ms 2147483647 --read-attempts 2',
  ]) {
    expect(await daemon.cli(line.split(' ')), line).toMatchObject({ code: 0, stderr: '' });
  }
  await job;
});
