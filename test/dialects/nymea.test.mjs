import { describe, expect, test } from 'vitest';
import { startListener } from '../support/dialect.mjs';
import { MODES } from '../support/plane.mjs';
import { cli } from '../support/processes.mjs';
import { connect } from '../support/wire.mjs';

async function setUp(mode, listener) {
  const server = await startListener({ dialect: 'nymea', ...listener }, mode);
  const client = await connect(server.address);
  const ask = (method, params, token) => client.ask({ id: 0, method, params, token });
  const approve = () => cli(['auth', 'approve', '--socket', server.socket]);
  return { ...server, client, ask, approve };
}

describe.each(MODES)('with thread: $thread', (mode) => {
  test('the handshake, our methods under Admin, and notifications', async () => {
    const { ask, client, apply } = await setUp(mode, { anonymous: 'write' });
    expect((await ask('JSONRPC.Hello')).params).toMatchObject({
      'protocol version': '9.0',
      authenticationRequired: false,
    });
    expect(await ask('JSONRPC.KeepAlive', { sessionId: 's' })).toEqual({
      id: 0,
      status: 'success',
      params: { success: true, sessionId: 's' },
    });
    expect((await ask('JSONRPC.Introspect')).params.methods['Admin.Order'].params).toMatchObject({
      count: 'Int',
      'o:gift': 'Bool',
    });
    expect((await ask('Admin.LookupRecords', { record_name: 'shop.motto' })).params.recordList).toHaveLength(1);
    expect(await ask('Admin.Nope')).toEqual({ id: 0, status: 'error', error: 'No such method' });
    expect((await ask('Admin.Order')).error).toMatch(/^Invalid params: /);
    await ask('JSONRPC.SetNotificationStatus', { namespaces: ['Admin'] });
    await apply({ motto: 'new' });
    expect(await client.next()).toMatchObject({ notification: 'Admin.ConfigChanged', params: { version: 1 } });
  });

  test('the first user needs approval, and a token works until it is removed', async () => {
    const { ask, approve, plane } = await setUp(mode);
    const user = { username: 'first', password: 'long-password' };
    expect((await ask('JSONRPC.Hello')).params).toMatchObject({
      authenticationRequired: true,
      initialSetupRequired: true,
    });
    const created = ask('JSONRPC.CreateUser', user);
    await expect.poll(() => plane.auth.requests()).toHaveLength(1);
    expect(plane.auth.users()).toEqual([]);
    await approve();
    expect((await created).params).toEqual({ error: 'UserErrorNoError' });
    expect((await ask('JSONRPC.CreateUser', user)).params).toEqual({ error: 'UserErrorPermissionDenied' });
    const { token } = (await ask('JSONRPC.Authenticate', { ...user, deviceName: 'phone' })).params;
    expect([(await ask('Admin.Jot', {}, token)).status, (await ask('Admin.Jot')).status]).toEqual([
      'success',
      'unauthorized',
    ]);
    await ask('JSONRPC.RemoveToken', {}, token);
    expect((await ask('Admin.Jot', {}, token)).status).toBe('unauthorized');
  });

  test('the push button is sockctl auth approve', async () => {
    const { ask, approve, client } = await setUp(mode, { pushButton: true });
    const { transactionId } = (await ask('JSONRPC.RequestPushButtonAuth', { deviceName: 'phone' })).params;
    expect((await approve()).stdout).toContain('"phone" from 127.0.0.1');
    const { notification, params } = await client.next();
    expect([notification, params]).toMatchObject(['JSONRPC.PushButtonAuthFinished', { success: true, transactionId }]);
    expect((await ask('Admin.Jot', {}, params.token)).status).toBe('success');
  });
});
