import { describe, expect, test } from 'vitest';
import { startListener } from '../support/dialect.mjs';
import { MODES } from '../support/plane.mjs';
import { connectWebSocket, request } from '../support/wire.mjs';

async function setUp(mode, listener = { anonymous: 'write' }) {
  const server = await startListener({ dialect: 'truenas', ...listener }, mode);
  return { ...server, client: await connectWebSocket(`${server.url}/api/current`) };
}

const hasEnded = ({ params }) => /SUCCESS|FAILED|ABORTED/.test(params?.fields.state);

describe.each(MODES)('with thread: $thread', (mode) => {
  test('params are positional, and errors have the shape that the client reads', async () => {
    const { client } = await setUp(mode);
    expect((await client.call('order', [2, true])).result).toEqual({ count: 2, gift: true });
    expect((await client.call('order', [{ count: 3 }])).result).toEqual({ count: 3 });
    expect((await client.call('nope', [])).error).toEqual({ code: -32601, message: 'Method does not exist' });
    expect((await client.call('order', ['x'])).error).toMatchObject({
      code: -32602,
      data: { extra: [['params.count', expect.any(String), 22]] },
    });
    expect((await client.call('refuse', [])).error).toMatchObject({
      code: -32001,
      data: { error: 22, reason: 'The shelf is empty.', trace: null, extra: null },
    });
  });

  test('a legacy job is answered with its id, and can be aborted', async () => {
    const { client } = await setUp(mode);
    await client.call('core.subscribe', ['core.get_jobs']);
    expect((await client.call('endless', [])).result).toBe(1);
    client.post(request('core.job_abort', [1]));
    expect((await client.until(hasEnded)).at(-1).params).toMatchObject({
      msg: 'changed',
      id: 1,
      fields: { state: 'ABORTED' },
    });
  });

  test('a new-style job is announced first and answered last', async () => {
    const { client } = await setUp(mode);
    await client.call('core.set_options', [{ legacy_jobs: false }]);
    await client.call('core.subscribe', ['core.get_jobs']);
    client.post(request('restock', [], 'u1'));
    const messages = await client.until(({ id }) => id === 'u1');
    expect(messages[0].params).toMatchObject({ msg: 'added', fields: { message_ids: ['u1'] } });
    expect(messages.slice(-2)).toMatchObject([
      { params: { fields: { state: 'SUCCESS' } } },
      { result: { shelves: 2 } },
    ]);
  });

  test('an event comes once however many subscriptions match', async () => {
    const { client, apply } = await setUp(mode);
    for (const name of ['config', '*']) await client.call('core.subscribe', [name]);
    await apply({ motto: 'new' });
    expect(await client.next()).toMatchObject({
      method: 'collection_update',
      params: { collection: 'config', fields: { version: 1 } },
    });
    expect((await client.call('core.ping', [])).result).toBe('pong');
  });
});

test('a subscriber that falls behind gets notify_unsubscribed', async () => {
  const { client, plane } = await setUp({ limits: { maxUnreadBytes: 1000 } });
  await client.call('core.subscribe', ['flood']);
  for (let count = 0; count < 100; count++) plane.publish('flood', { text: 'x'.repeat(1000) });
  const last = (await client.until(({ method }) => method !== 'collection_update')).at(-1);
  expect(last).toMatchObject({
    method: 'notify_unsubscribed',
    params: { collection: 'flood', error: { errname: 'EAGAIN' } },
  });
});

test('the twenty-first call at once is refused', async () => {
  const { client } = await setUp();
  for (let id = 1; id <= 21; id++) client.post(request('nap', [100], id));
  expect((await client.until(({ error }) => error)).at(-1)).toMatchObject({ id: 21, error: { code: -32000 } });
});

test('login by password and by plain API key', async () => {
  const { client, plane } = await setUp({}, {});
  await plane.auth.addUser('deploy', 'long-password', 'write');
  const { token } = await plane.auth.createToken('monitor', 'read');
  const logIn = async (fields) => (await client.call('auth.login_ex', [fields])).result.response_type;
  expect((await client.call('core.subscribe', ['core.get_jobs'])).error.data.error).toBe(207);
  expect(await logIn({ mechanism: 'PASSWORD_PLAIN', username: 'deploy', password: 'wrong' })).toBe('AUTH_ERR');
  expect(await logIn({ mechanism: 'API_KEY_PLAIN', username: 'any', api_key: token })).toBe('SUCCESS');
  expect((await client.call('jot', [])).error.data.error).toBe(13);
  expect(await logIn({ mechanism: 'PASSWORD_PLAIN', username: 'deploy', password: 'long-password' })).toBe('SUCCESS');
  expect((await client.call('jot', [])).result).toBe('success');
});

test('an object where text belongs is refused like any other mistake', async () => {
  const { client, call } = await setUp({ thread: true });
  await call('restock');
  const odd = { toString: 1 };
  expect((await client.call('core.get_jobs', [[[odd, '=', 1]]])).error.code).toBe(-32602);
  expect((await client.call('core.unsubscribe', [odd])).result).toBeNull();
  client.post(request('jot', [], odd));
  expect((await client.call('core.get_jobs', [[['id', '=', 1]]])).result).toMatchObject([{ state: 'SUCCESS' }]);
});
