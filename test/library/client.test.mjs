import { once } from 'node:events';
import net from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { startDaemon } from '../support/processes.mjs';
import { load, tempFolder } from '../support/project.mjs';

const { createClient, ConnectionError, RpcError, TimeoutError } = load('sockctl/client');

async function setUp() {
  const server = await startPlane();
  const client = createClient({ socket: server.socket });
  onTestFinished(() => client.close());
  return { ...server, client };
}

test('call, notify and batch', async () => {
  const { client } = await setUp();
  await client.notify('jot', [1]);
  expect(await client.call('diary')).toEqual([[1]]);
  expect(await client.batch([{ method: 'jot' }, { method: 'nope' }])).toMatchObject([
    { result: 'success' },
    { error: { code: -32601 } },
  ]);
  const error = await client.call('refuse').catch((thrown) => thrown);
  expect(error).toBeInstanceOf(RpcError);
  expect(error).toMatchObject({ code: 9, data: [{ code: 4000, message: 'The shelf is empty.' }] });
});

test('a thousand calls at once each get their own result', async () => {
  const { client } = await setUp();
  const numbers = Array.from({ length: 1000 }, (_, at) => at);
  expect(await Promise.all(numbers.map(async (at) => (await client.call('reflect', [at])).params[0]))).toEqual(numbers);
});

test('a time limit, a signal and closing each end the waiting', async () => {
  const { client } = await setUp();
  await expect(client.call('nap', [300], { timeoutMs: 10 })).rejects.toThrow(TimeoutError);
  await expect(client.call('nap', [300], { signal: AbortSignal.timeout(10) })).rejects.toThrow(/aborted/);
  const pending = client.call('nap', [300]);
  client.close();
  await expect(pending).rejects.toThrow(ConnectionError);
});

test('calls, jobs and subscriptions reject when the server dies', async () => {
  const daemon = await startDaemon();
  const client = createClient({ socket: daemon.socket });
  const events = await client.subscribe(['config']);
  const pending = Promise.allSettled([client.call('nap', [60_000]), client.job('endless').result, events.next()]);
  await daemon.stop('SIGKILL');
  expect((await pending).map(({ reason }) => reason.name)).toEqual(Array(3).fill('ConnectionError'));
  await expect(client.call('jot')).rejects.toThrow('nothing is listening');
});

test('events and progress are async iterators, and a job can be cancelled', async () => {
  const { client, plane } = await setUp();
  const events = await client.subscribe(['sale']);
  plane.publish('sale', { total: 5 });
  for await (const event of events) {
    expect(event).toEqual({ sequence: 1, topic: 'sale', data: { total: 5 } });
    break;
  }
  expect(await client.job('restock').result).toEqual({ shelves: 2 });
  const job = client.job('endless');
  const follow = async () => {
    for await (const { operation } of job) if (operation === 'halfway') job.cancel();
  };
  await expect(follow()).rejects.toMatchObject({ data: [{ code: 7013 }] });
});

test('a reply as Traffic Server writes it is read', async () => {
  const socket = tempFolder().at('ts.sock');
  const reply = '{"jsonrpc": "2.0", "result": {"a": ~, "b": "\\x41"}, "id": "1"}';
  const server = net.createServer((peer) => peer.once('data', () => peer.end(reply))).listen(socket);
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  expect(await createClient({ socket }).call('any')).toEqual({ a: null, b: 'A' });
});

test('two readers can wait on one subscription, or on one job', async () => {
  const { client, plane } = await setUp();
  const events = await client.subscribe();
  const both = Promise.all([events.next(), events.next()]);
  for (const total of [1, 2]) plane.publish('sale', total);
  expect((await both).map(({ value }) => value.data)).toEqual([1, 2]);
  const job = client.job('restock');
  const last = async () => {
    let seen;
    for await (const { operation } of job) seen = operation;
    return seen;
  };
  expect(await Promise.all([last(), last()])).toEqual(['shelf 2', 'shelf 2']);
});
