import { once } from 'node:events';
import { expect, test } from 'vitest';
import { startListener } from '../support/dialect.mjs';
import { startPlane } from '../support/plane.mjs';
import { connectWebSocket, exchange } from '../support/wire.mjs';

/** How a request may spell its id, and the id that is meant. */
const SPELLINGS = [
  ['"id":1.0', '1.0'],
  ['"id" \t: 1e3', '1e3'],
  ['"id":-0', '-0'],
  ['"\\u0069d":12345678901234567890', '12345678901234567890'],
  ['"i\\u0064":2.0', '2.0'],
  ['"id":1.0,"id":7', '7'],
  ['"id":7,"other":{"id":1.0}', '7'],
];
const STRINGS = [['"id":"\\u0041\\/"', '"\\u0041\\/"']];
const requestWith = (member) => `{"jsonrpc":"2.0",${member},"method":"jot"}`;
const idIn = (reply) => /"id": ?([^,}]+)/.exec(reply)?.[1];

test('the default dialect gives an id back as a string of what was written', async () => {
  const { socket } = await startPlane();
  for (const [member, id] of [...SPELLINGS, ...STRINGS])
    expect(idIn(await exchange(socket, requestWith(member))), member).toBe(id.startsWith('"') ? id : `"${id}"`);
  expect(idIn(await exchange(socket, '{"jsonrpc":"2.0","method":"jot","id":1.50,}'))).toBe('"1.50"');
  const batch = await exchange(socket, `[${SPELLINGS.map(([member]) => requestWith(member))}]`);
  expect(JSON.parse(batch).map(({ id }) => id)).toEqual(SPELLINGS.map(([, id]) => id));
});

test.each(['jsonrpc2', 'brayns', 'truenas'])('%s gives an id back as it was written', async (dialect) => {
  const { url } = await startListener({
    dialect,
    anonymous: 'write',
    ...(dialect === 'jsonrpc2' && { websocket: true }),
  });
  const { socket } = await connectWebSocket(`${url}/api/current`);
  for (const [member, id] of [...SPELLINGS, ...STRINGS]) {
    socket.send(requestWith(member));
    expect(idIn(String(await once(socket, 'message'))), member).toBe(id);
  }
});

test('nymea gives an id back as it was written', async () => {
  const { address } = await startListener({ dialect: 'nymea', anonymous: 'write' });
  for (const [member, id] of SPELLINGS)
    expect(idIn(await exchange(address, `{${member},"method":"JSONRPC.Hello"}\n`, { halfClose: true })), member).toBe(
      id,
    );
});
