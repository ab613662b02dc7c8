import tls from 'node:tls';
import { describe, expect, test } from 'vitest';
import { startListener } from '../support/dialect.mjs';
import { gate, MODES, startPlane } from '../support/plane.mjs';
import { run } from '../support/processes.mjs';
import { has, tempFolder } from '../support/project.mjs';
import { codesOf, connect, connectWebSocket, exchange, request } from '../support/wire.mjs';

const DENIED = -32001;
const verdicts = async (client) => [(await client.call('diary')).error?.code, (await client.call('jot')).error?.code];

describe.each(MODES)('with thread: $thread', (mode) => {
  test.each([
    [undefined, [DENIED, DENIED]],
    ['read', [undefined, DENIED]],
    ['write', [undefined, undefined]],
  ])('anonymous: %s grants just that', async (anonymous, expected) => {
    const { address } = await startListener({ dialect: 'jsonrpc2', anonymous }, mode);
    expect(await verdicts(await connect(address))).toEqual(expected);
  });

  test('a token has its role until it is revoked, on open connections and subscriptions too', async () => {
    const { url, plane } = await startListener({ dialect: 'jsonrpc2', websocket: true }, mode);
    const { id, token } = await plane.auth.createToken('monitor', 'read');
    const client = await connectWebSocket(url, { headers: { authorization: `Bearer ${token}` } });
    expect(await verdicts(client)).toEqual([undefined, DENIED]);
    await client.call('rpc.subscribe');
    plane.publish('private', 1, { access: 'write' });
    plane.publish('public', 2);
    expect((await client.next()).params.topic).toBe('public');
    await plane.auth.revokeToken(id);
    plane.publish('public', 3);
    expect(await verdicts(client)).toEqual([DENIED, DENIED]);
    await expect(connectWebSocket(`${url}/${token}`)).rejects.toThrow('401');
  });
});

test('a web page cannot reach a port: not by its origin, by a name of its own, or by a POST', async () => {
  const { url } = await startListener({ dialect: 'brayns', anonymous: 'write', origins: ['https://admin.example'] });
  await expect(connectWebSocket(url, { origin: 'https://other.example' })).rejects.toThrow('403');
  await expect(connectWebSocket(url, { headers: { host: 'other.example' } })).rejects.toThrow('403');
  expect(await verdicts(await connectWebSocket(url, { origin: 'https://admin.example' }))).toEqual([
    undefined,
    undefined,
  ]);
  const { address, call } = await startListener({ dialect: 'jsonrpc2', anonymous: 'write' });
  expect(await exchange(address, `POST / HTTP/1.1\r\n\r\n${request('jot')}\n`)).toBe('');
  expect((await call('diary')).result).toEqual([]);
});

test('passwords and tokens are stored and logged only as hashes', async () => {
  const folder = tempFolder();
  const { address, call, log } = await startListener({ dialect: 'jsonrpc2' }, { folder, stateDir: folder.at('state') });
  await call('admin_auth_add_user', { name: 'deploy', password: 'long-password', role: 'write' });
  const client = await connect(address);
  expect(codesOf(await client.call('rpc.login', { username: 'deploy', password: 'wrong-password' }))).toEqual([7020]);
  const { token } = (await client.call('rpc.login', { username: 'deploy', password: 'long-password', device: 'ci' }))
    .result;
  expect(await verdicts(client)).toEqual([undefined, undefined]);
  expect(folder.read('state/journal') + JSON.stringify(log)).not.toMatch(new RegExp(`-password|${token}`));
  await call('admin_auth_remove_user', { name: 'deploy' });
  expect(await verdicts(client)).toEqual([DENIED, DENIED]);
});

test('guessing side by side is turned away', async () => {
  const client = await connect((await startListener({ dialect: 'jsonrpc2' })).address);
  for (let guess = 0; guess < 7; guess++) client.post(request('rpc.login', { username: 'a', password: String(guess) }));
  expect(codesOf(await client.next())).toEqual([7011]);
});

test('a client with no role cannot send much, and a WebSocket message is held to the request size', async () => {
  const stranger = await connect((await startListener({ dialect: 'jsonrpc2' })).address);
  expect((await stranger.call('jot', ['x'.repeat(70_000)])).error.data[0].message).toContain('caller with no role');
  const { url } = await startListener(
    { dialect: 'jsonrpc2', websocket: true, anonymous: 'write' },
    { limits: { maxRequestBytes: 1000 } },
  );
  expect((await (await connectWebSocket(url)).call('jot', ['x'.repeat(500_000)])).error.data[0].message).toContain(
    'max_request_bytes',
  );
});

test.skipIf(!has('openssl'))('a listener speaks TLS, which an address beyond loopback needs', async () => {
  await expect(startPlane({ listeners: [{ dialect: 'nymea', port: 0, host: '0.0.0.0' }] })).rejects.toThrow(
    'needs tls',
  );
  const folder = tempFolder();
  const make =
    'req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=t -addext subjectAltName=IP:127.0.0.1';
  await run(['openssl', ...make.split(' ')], { cwd: folder.root });
  const listener = {
    dialect: 'jsonrpc2',
    anonymous: 'read',
    tls: { cert: folder.at('cert.pem'), key: folder.at('key.pem') },
  };
  const ca = folder.read('cert.pem');
  const { url } = await startListener({ ...listener, websocket: true });
  expect(await verdicts(await connectWebSocket(url.replace('ws:', 'wss:'), { ca }))).toEqual([undefined, DENIED]);
  const lines = tls.connect({ ...(await startListener(listener)).address, ca }).end(`${request('diary')}\n`);
  expect(JSON.parse(Buffer.concat(await lines.toArray())).result).toEqual([]);
});

describe.each(MODES)('a queued call, with thread: $thread,', (mode) => {
  test.each([true, false])('stays under its login after a logout (revoked meanwhile: %s)', async (isRevoked) => {
    const { address, plane } = await startListener({ dialect: 'jsonrpc2' }, mode);
    const release = gate();
    plane.method('hold', {}, () => release.passed);
    const { id, token } = await plane.auth.createToken('ci', 'write');
    const client = await connect(address);
    await client.call('rpc.login', { token });
    client.post(request('hold'));
    client.post(request('admin_config_apply', { records: { motto: 'queued' } }, 'push'));
    await client.call('rpc.logout');
    if (isRevoked) await plane.auth.revokeToken(id);
    release.open();
    await client.until((reply) => reply.id === 'push');
    expect(plane.config.history().map(({ who }) => who.name)).toEqual(isRevoked ? [] : ['token 1 (ci)']);
  });
});
