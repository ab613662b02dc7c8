import { expect, test } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { codesOf, detailOf, session } from '../support/wire.mjs';

const PASSWORD = 'correct horse';

/** A connection that has asked for access, and the number of its request. */
async function requestAccess(socket, params) {
  const client = await session(socket);
  return { client, request: (await client.call('rpc.request_access', params)).result.request };
}

test('an approval goes to the request that it names, and only its own connection collects it', async () => {
  const { plane, socket } = await startPlane();
  const phone = await requestAccess(socket, { device: 'phone' });
  const laptop = await requestAccess(socket, { device: 'laptop' });
  await expect(plane.auth.approve('read')).rejects.toThrow('Several requests are waiting. Name one of: 1, 2.');
  await plane.auth.approve('read', laptop.request);
  await expect(plane.auth.approve('write', laptop.request)).rejects.toThrow('Request 2 is not waiting.');

  const collect = ({ client }) => client.call('rpc.await_access', { request: laptop.request });
  expect(detailOf(await collect(phone))).toBe('This connection has no request 2.');
  const { token } = (await collect(laptop)).result;
  expect((await laptop.client.call('rpc.login', { token })).result.role).toBe('read');
  expect(plane.auth.requests().map(({ name }) => name)).toEqual(['phone']);
});

test('a connection has one request waiting, and the server sixteen', async () => {
  const { plane, socket } = await startPlane();
  const { client } = await requestAccess(socket, { device: 'first' });
  await client.call('rpc.request_access', { device: 'second' });
  expect(plane.auth.requests().map(({ name }) => name)).toEqual(['second']);
  for (let count = 1; count < 16; count++) await requestAccess(socket, {});
  expect(codesOf(await (await session(socket)).call('rpc.request_access', {}))).toEqual([7011]);
});

test('a request to be the first user is void once there is one', async () => {
  const { plane, socket } = await startPlane();
  const { request } = await requestAccess(socket, { username: 'late', password: PASSWORD });
  await plane.auth.addUser('first', PASSWORD, 'write');
  await expect(plane.auth.approve('write', request)).rejects.toThrow('A user exists already.');
  expect(plane.auth.users().map(({ name }) => name)).toEqual(['first']);
});

test('a token can revoke itself, and no other', async () => {
  const { plane, socket } = await startPlane();
  const own = await plane.auth.createToken('own', 'write');
  const other = await plane.auth.createToken('other', 'write');
  const client = await session(socket);
  await client.call('rpc.login', { token: own.token });
  expect(detailOf(await client.call('rpc.revoke', { id: other.id }))).toBe('You have no such token.');
  await client.call('rpc.revoke', {});
  expect(plane.auth.tokens().map(({ name }) => name)).toEqual(['other']);
});
