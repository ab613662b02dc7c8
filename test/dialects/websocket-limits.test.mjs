import { once } from 'node:events';
import { expect, test } from 'vitest';
import { startListener } from '../support/dialect.mjs';
import { connectWebSocket, request } from '../support/wire.mjs';

async function setUp(limits) {
  const { url } = await startListener({ dialect: 'jsonrpc2', websocket: true, anonymous: 'write' }, { limits });
  return connectWebSocket(url);
}

function sendInFragments({ socket }, bytes, fragmentBytes) {
  const text = request('jot').padEnd(bytes);
  for (let at = 0; at < bytes; at += fragmentBytes)
    socket.send(text.slice(at, at + fragmentBytes), { fin: at + fragmentBytes >= bytes });
}

test('a message at the limit is served, in more fragments than ws would allow', async () => {
  const client = await setUp({ maxRequestBytes: 40_000 });
  sendInFragments(client, 40_000, 2);
  expect(await client.next()).toMatchObject({ id: '1', result: 'success' });
});

test('a message over the limit is refused with the name of the limit', async () => {
  const client = await setUp({ maxRequestBytes: 40_000 });
  sendInFragments(client, 40_001, 100);
  expect(JSON.stringify(await client.next())).toMatch(/max_request_bytes|maxRequestBytes/);
});

test('a ping gets one pong with its data', async () => {
  const client = await setUp();
  const pongs = [];
  client.socket.on('pong', (data) => pongs.push(String(data))).ping('hello');
  await once(client.socket, 'pong');
  await client.call('jot');
  expect(pongs).toEqual(['hello']);
});
