import { once } from 'node:events';
import net from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { gate, MODES, startPlane } from '../support/plane.mjs';
import { startDaemon } from '../support/processes.mjs';
import { codesOf, connect, detailOf, exchange, request, send, session } from '../support/wire.mjs';

const laughs = Array.from({ length: 30 }, (_, at) => `k${at + 1}: &k${at + 1} [*k${at}, *k${at}]\n`).join('');

describe.each(MODES)('with thread: $thread', (mode) => {
  test.each([
    ['max_request_bytes', { maxRequestBytes: 100 }, request('reflect', ['x'.repeat(100)])],
    ['max_depth', {}, `${'['.repeat(100_000)}${']'.repeat(100_000)}`],
    ['max_depth', {}, `a: ${'['.repeat(100_000)}${']'.repeat(100_000)}\n...\n`],
    ['max_values', {}, `k0: &k0 1\n${laughs}...\n`],
    ['max_values', { maxValues: 50 }, request('reflect', Array(100).fill(0))],
    ['max_batch_length', { maxBatchLength: 2 }, `[${Array(3).fill(request('jot'))}]`],
    ['max_reply_bytes', { maxReplyBytes: 1000 }, request('filler', [1000])],
    ['max_reply_bytes', { maxReplyBytes: 1000 }, `[${Array(3).fill(request('filler', [400]))}]`],
    ['max_buffered_bytes', { maxBufferedBytes: 1000 }, `{"a": "${'x'.repeat(2000)}`],
    ['handler_timeout_ms', { handlerTimeoutMs: 20 }, request('nap', [60_000])],
  ])('a refusal names %s (case %#)', async (name, limits, text) => {
    const { socket, call } = await startPlane({ ...mode, limits });
    expect(await exchange(socket, text)).toContain(`limits.${name} (`);
    expect((await call('jot')).result).toBe('success');
  });

  test('an alias that holds itself is refused', async () => {
    expect(await exchange((await startPlane(mode)).socket, 'a: &a [*a]\n...\n')).toContain('without end');
  });

  test('a request of nearly 16 MiB is served', async () => {
    const { socket } = await startPlane(mode);
    expect((await send(socket, request('reflect', ['x'.repeat(16_000_000)]))).result.params[0]).toHaveLength(
      16_000_000,
    );
  });

  test('a full queue and too many jobs are refused at once, while reads go on', async () => {
    const { plane, call, socket } = await startPlane({ ...mode, limits: { maxQueuedCalls: 2, maxJobs: 1 } });
    const { job } = (await (await session(socket)).call('endless')).params;
    expect(detailOf(await call('endless'))).toContain('max_jobs');
    await call('rpc.cancel', { job });
    const release = gate();
    plane.method('hold', {}, () => release.passed);
    const calls = Array.from({ length: 4 }, () => call('hold'));
    expect(detailOf(await Promise.race(calls))).toContain('max_queued_calls');
    expect((await call('diary')).result).toEqual([]);
    release.open();
    expect((await Promise.all(calls)).filter(({ result }) => result)).toHaveLength(3);
  });

  test('a connection past the limit is told so', async () => {
    const { socket, call } = await startPlane({ ...mode, limits: { maxConnections: 1 } });
    const first = await session(socket);
    expect(codesOf(await (await connect(socket)).next())).toEqual([7011]);
    first.socket.destroy();
    await expect.poll(() => call('jot').catch(() => {})).toMatchObject({ result: 'success' });
  });

  test('a client that does not read slows only itself, and is dropped in the end', async () => {
    const { socket, call, log, plane } = await startPlane({
      ...mode,
      limits: { maxUnreadBytes: 100_000, replyTimeoutMs: 500 },
    });
    const deaf = net.connect(socket).on('error', () => {});
    onTestFinished(() => deaf.destroy());
    deaf.write(request('rpc.session') + request('filler', [100_000]).repeat(2000));
    expect((await call('jot')).result).toBe('success');
    await expect.poll(() => log.map(({ reason }) => reason).join()).toContain('reply_timeout_ms');
    expect(plane.metrics.find('sockctl.rpc.calls').value).toBeLessThan(300);
  });
});

test('running out of file descriptors does not end the daemon', async () => {
  const daemon = await startDaemon({}, { launcher: ['sh', '-c', 'ulimit -n 64 && exec "$@"', 'sh', process.execPath] });
  const sockets = Array.from({ length: 200 }, () =>
    net
      .connect(daemon.socket)
      .on('error', () => {})
      .resume(),
  );
  await Promise.any(sockets.map((socket) => once(socket, 'close')));
  for (const socket of sockets) socket.destroy();
  await expect.poll(() => daemon.apply({ motto: 'alive' }).catch(() => {})).toMatchObject({ result: { version: 1 } });
});
