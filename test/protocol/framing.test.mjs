import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { MODES, shopRecords, startPlane } from '../support/plane.mjs';
import { codesOf, connect, detailOf, exchange, request, send, session } from '../support/wire.mjs';

const JOT = 'jsonrpc: 2.0\nid: 1\nmethod: jot\nparams: [1]\n';
const DONE = 'jsonrpc: "2.0"\nresult: success\nid: "1"\n...\n';

describe.each(MODES)('with thread: $thread', (mode) => {
  test.each([
    ['an end marker', `${JOT}...\n`, {}],
    ['an end marker with no newline', `${JOT}...`, {}],
    ['a half-close', JOT, { halfClose: true }],
    ['silence', JOT, {}],
    ['CRLF, a byte-order mark and comments', `\ufeff\r\n# hi\r\n---\r\n${JOT.replaceAll('\n', '\r\n')}...\r\n`, {}],
  ])('YAML ends at %s', async (_how, text, options) => {
    const { socket } = await startPlane({ ...mode, limits: { yamlQuietMs: 50 } });
    expect(await exchange(socket, text, options)).toBe(DONE);
  });

  test('the next document ends the one before', async () => {
    const { socket } = await startPlane(mode);
    expect(await exchange(socket, `${JOT}---\n${JOT}...\n`)).toBe(DONE + DONE);
  });

  test('unmarked YAML does not run if its sender has gone', async () => {
    const { socket, plane, call } = await startPlane(mode);
    const client = net.connect(socket);
    await once(client, 'connect');
    client.write(JOT, () => client.destroy());
    await call('reflect');
    await sleep(100);
    expect(await plane.call('diary')).toEqual([]);
  });

  test('a replace push that only silence ended is refused', async () => {
    const { socket } = await startPlane({ ...mode, limits: { yamlQuietMs: 20 } }, shopRecords);
    const push = 'jsonrpc: 2.0\nid: 1\nmethod: admin_config_apply\nparams:\n  replace: true\n  records: {}\n';
    expect(await exchange(socket, push)).toContain('must end with a line of');
    expect(await exchange(socket, `${push}...\n`)).toContain('version: 0');
  });

  test('an unfinished request is told how to end, and a silent client is closed without a word', async () => {
    const { socket } = await startPlane({ ...mode, limits: { requestTimeoutMs: 100 } });
    expect(detailOf(await send(socket, '{"id":'))).toMatch(/request_timeout_ms.*Close every bracket/);
    expect(detailOf(await send(socket, '{"id":', { halfClose: true }))).toMatch(/cut off/);
    expect(await exchange(socket, 'id: 1')).toContain('End YAML with a line of');
    expect(await exchange(socket, '')).toBe('');
  });

  test('a session outlasts the request time limit, and keeps its replies in order', async () => {
    const { socket } = await startPlane({ ...mode, limits: { requestTimeoutMs: 200 } });
    const client = await session(socket);
    await sleep(400);
    client.post(request('nap', [30], 'slow') + request('reflect', [], 'quick'));
    expect([(await client.next()).id, (await client.next()).id]).toEqual(['slow', 'quick']);
  });

  test('thousands of requests in one write are all answered, in order', async () => {
    const client = await session((await startPlane(mode)).socket);
    const ids = Array.from({ length: 5000 }, (_, id) => String(id));
    client.post(ids.map((id) => request('reflect', [], id)).join(''));
    expect((await client.until(({ id }) => id === '4999')).map(({ id }) => id)).toEqual(ids);
  });

  test('a stalled writer holds up nobody else', async () => {
    const { socket, call } = await startPlane(mode);
    const stalled = await connect(socket);
    stalled.socket.write('{"jsonrpc":"2.0","id":"late",');
    expect((await call('jot')).result).toBe('success');
    expect((await stalled.ask('"method":"jot"}')).id).toBe('late');
  });

  test('input that is never read does not cost the client its reply', async () => {
    const { socket } = await startPlane({ ...mode, limits: { maxRequestBytes: 1000 } });
    expect(codesOf(await send(socket, request('reflect', ['x'.repeat(2_000_000)])))).toEqual([-32600]);
  });
});
