import { describe, expect, test } from 'vitest';
import { startListener } from '../support/dialect.mjs';
import { MODES } from '../support/plane.mjs';
import { connectWebSocket, request } from '../support/wire.mjs';

async function setUp(mode) {
  const server = await startListener({ dialect: 'brayns' }, mode);
  const { token } = await server.plane.auth.createToken('viewer', 'write');
  return { ...server, client: await connectWebSocket(`${server.url}/${token}`) };
}

describe.each(MODES)('with thread: $thread', (mode) => {
  test('progress and cancel, with id 0 used again', async () => {
    const { client } = await setUp(mode);
    expect(await client.call('endless', {}, 0)).toEqual({
      jsonrpc: '2.0',
      method: 'endless',
      params: { id: 0, operation: 'halfway', amount: 0.5 },
    });
    client.post(request('cancel', { id: 0 }, 1));
    const replies = [await client.next(), await client.next()].sort((a, b) => a.id - b.id);
    expect(replies).toMatchObject([{ error: { code: 20 } }, { result: null }]);
    expect((await client.call('cancel', { id: 0 }, 0)).error.code).toBe(-32602);
  });

  test('invalid params are a list of strings, and a binary message is read', async () => {
    const { client } = await setUp(mode);
    expect((await client.call('order', {})).error.data).toEqual(['params.count is missing.']);
    const json = Buffer.from(request('order', { count: 1 }));
    client.socket.send(Buffer.concat([Buffer.from(Uint32Array.of(json.length).buffer), json]));
    expect((await client.next()).result).toEqual({ count: 1 });
  });
});

test('every method in the registry has a schema that the client can read, under its plugin', async () => {
  const { client, plane } = await setUp();
  await plane.plugin('lights', () => plane.method('dim', { job: true }, () => {}));
  for (const endpoint of (await client.call('registry')).result) {
    const { result } = await client.call('schema', { endpoint });
    expect(result.title).toBe(endpoint);
    expect(JSON.stringify(result)).not.toMatch(/"type":\[|"additionalProperties":true/);
  }
  expect((await client.call('schema', { endpoint: 'dim' })).result).toMatchObject({ plugin: 'lights', async: true });
  expect((await client.call('get-version')).result).toMatchObject({
    major: expect.any(Number),
    revision: expect.any(String),
  });
});
