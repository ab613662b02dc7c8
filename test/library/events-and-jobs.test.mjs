import { once } from 'node:events';
import net from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MODES, shopRecords, startPlane } from '../support/plane.mjs';
import { codesOf, connect, detailOf, request, session } from '../support/wire.mjs';

describe.each(MODES)('with thread: $thread', (mode) => {
  test('a subscriber gets its topics in sequence, with secrets masked, until it unsubscribes', async () => {
    const { socket, plane, call, apply } = await startPlane(mode, shopRecords);
    const client = await connect(socket);
    await client.call('rpc.subscribe', { topics: ['config', 'drain', 'shop.*'] });
    await apply({ api_key: 'second-secret' });
    await plane.hosts.set(['a.test'], { up: false });
    await call('admin_server_start_drain');
    plane.publish('shop.sale', { note: 'paid with second-secret' });
    const events = (await client.until(({ params }) => params.topic === 'shop.sale')).map(({ params }) => params);
    expect(events.map(({ sequence, topic }) => `${sequence} ${topic}`)).toEqual(['1 config', '3 drain', '4 shop.sale']);
    expect(JSON.stringify(events)).not.toContain('-secret');
    await client.call('rpc.unsubscribe');
    plane.publish('shop.sale', {});
    expect((await client.call('jot')).result).toBe('success');
  });

  test('a subscriber in YAML gets YAML', async () => {
    const { socket, plane } = await startPlane(mode);
    const client = net.connect(socket).setEncoding('utf8');
    onTestFinished(() => client.destroy());
    client.write('jsonrpc: 2.0\nid: 1\nmethod: rpc.subscribe\n...\n');
    await once(client, 'data');
    plane.publish('sale', 5);
    expect(await once(client, 'data')).toEqual([
      'jsonrpc: "2.0"\nmethod: rpc.event\nparams:\n  sequence: 1\n  topic: sale\n  data: 5\n...\n',
    ]);
  });

  test('a subscriber that falls behind is told so and dropped', async () => {
    const { socket, plane } = await startPlane({ ...mode, limits: { maxUnreadBytes: 10_000 } });
    const client = await connect(socket);
    await client.call('rpc.subscribe');
    for (let count = 0; count < 1000; count++) plane.publish('flood', 'x'.repeat(10_000));
    expect(detailOf((await client.until(({ error }) => error)).at(-1))).toMatch(/fell behind.*max_unread_bytes/);
    expect(await client.next()).toBeUndefined();
  });

  test('a session sees progress, and a one-call client only the reply', async () => {
    const { socket, call } = await startPlane(mode);
    expect((await call('restock')).result).toEqual({ shelves: 2 });
    const client = await session(socket);
    client.post(request('restock', {}, 'r'));
    const messages = await client.until(({ result }) => result);
    expect(messages.at(-2)).toMatchObject({ method: 'rpc.progress', params: { id: 'r', job: 2, amount: 0.5 } });
  });

  test('a job leaves the queue, can be cancelled from elsewhere, and is remembered', async () => {
    const { socket, call } = await startPlane(mode);
    const client = await session(socket);
    const { job } = (await client.call('endless', {}, 'e')).params;
    client.post(request('jot', {}, 'j'));
    expect((await client.until(({ id }) => id === 'j')).at(-1).result).toBe('success');
    await call('rpc.cancel', { job });
    expect(codesOf((await client.until(({ id }) => id === 'e')).at(-1))).toEqual([7013]);
    expect(codesOf(await call('rpc.cancel', { job }))).toEqual([7014]);
    expect((await call('rpc.jobs')).result.jobs).toMatchObject([{ id: job, state: 'cancelled', operation: 'halfway' }]);
  });

  test('progress is throttled, and the history is bounded', async () => {
    const { socket, plane, call } = await startPlane({ ...mode, limits: { maxHistory: 3 } });
    plane.method('chatty', { job: true }, (_params, { progress }) => {
      for (let step = 1; step <= 1000; step++) progress(step / 1000);
    });
    const client = await session(socket);
    client.post(request('chatty'));
    const messages = await client.until(({ result }) => result);
    expect(messages.map(({ params }) => params?.amount)).toEqual([0, 0.001, 1, undefined]);
    for (let count = 0; count < 4; count++) await call('chatty');
    expect((await call('rpc.jobs')).result.jobs.map(({ id }) => id)).toEqual([5, 4, 3]);
  });
});
