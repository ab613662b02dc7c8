import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { startListener } from '../support/dialect.mjs';
import { MODES } from '../support/plane.mjs';
import { load } from '../support/project.mjs';
import { connect, connectWebSocket, exchange, request } from '../support/wire.mjs';

async function startExamples(listener, mode) {
  const server = await startListener({ dialect: 'jsonrpc2', anonymous: 'write', ...listener }, mode);
  const { plane } = server;
  plane.method('subtract', {}, (params) =>
    Array.isArray(params) ? params[0] - params[1] : params.minuend - params.subtrahend,
  );
  plane.method('sum', {}, (numbers) => numbers.reduce((sum, number) => sum + number));
  plane.method('get_data', {}, () => ['hello', 5]);
  for (const name of ['update', 'notify_hello', 'notify_sum']) plane.method(name, {}, () => {});
  return server;
}

const call = (method, params, id) => ({ jsonrpc: '2.0', method, params, id });
const result = (value, id) => ({ jsonrpc: '2.0', result: value, id });
const error = (code, message, id = null) => ({ jsonrpc: '2.0', error: { code, message }, id });
const [INVALID, UNREADABLE] = [error(-32600, 'Invalid Request'), error(-32700, 'Parse error')];

/** The examples in section 7 of the JSON-RPC 2.0 specification, each with its reply if it has one. */
const EXAMPLES = [
  [call('subtract', [42, 23], 1), result(19, 1)],
  [call('subtract', [23, 42], 2), result(-19, 2)],
  [call('subtract', { subtrahend: 23, minuend: 42 }, 3), result(19, 3)],
  [call('subtract', { minuend: 42, subtrahend: 23 }, 4), result(19, 4)],
  [call('update', [1, 2, 3, 4, 5])],
  [call('foobar')],
  [call('foobar', undefined, '1'), error(-32601, 'Method not found', '1')],
  ['{"jsonrpc": "2.0", "method": "foobar, "params": "bar", "baz]', UNREADABLE],
  [call(1, 'bar'), INVALID],
  ['[{"jsonrpc": "2.0", "method": "sum", "params": [1,2,4], "id": "1"}, {"jsonrpc": "2.0", "method"]', UNREADABLE],
  [[], INVALID],
  [[1], [INVALID]],
  [[1, 2, 3], Array(3).fill(INVALID)],
  [
    [
      call('sum', [1, 2, 4], '1'),
      call('notify_hello', [7]),
      call('subtract', [42, 23], '2'),
      { foo: 'boo' },
      call('foo.get', { name: 'myself' }, '5'),
      call('get_data', undefined, '9'),
    ],
    [result(7, '1'), result(19, '2'), INVALID, error(-32601, 'Method not found', '5'), result(['hello', 5], '9')],
  ],
  [[call('notify_sum', [1, 2, 4]), call('notify_hello', [7])]],
];

describe.each(MODES)('with thread: $thread', (mode) => {
  test.each([false, true])(
    'every example of the specification passes on one connection (websocket: %s)',
    async (websocket) => {
      const { address, url } = await startExamples({ websocket }, mode);
      const client = await (websocket ? connectWebSocket(url) : connect(address));
      for (const [sent, reply] of EXAMPLES) {
        client.post(sent);
        if (reply) expect(await client.next()).toMatchObject(reply);
      }
      expect(await client.ask(call('sum', [1], null))).toEqual(result(1, null));
      expect((await client.call('refuse')).error).toMatchObject({ code: -32000, data: [{ code: 4000 }] });
    },
  );
});

test('a number too long for a double stays whole as an id', async () => {
  const { address } = await startExamples();
  const text = request('sum', [1], 7).replace('7', '9007199254740993');
  expect(await exchange(address, text, { halfClose: true })).toContain('"id":9007199254740993}');
});

test('the jayson client works', async () => {
  const client = load('jayson').Client.tcp((await startExamples()).address);
  expect(await promisify(client.request.bind(client))('subtract', [5, 3])).toMatchObject({ result: 2 });
});

test('the json-rpc-2.0 client works', async () => {
  const { socket } = await connectWebSocket((await startExamples({ websocket: true })).url);
  const client = new (load('json-rpc-2.0').JSONRPCClient)((message) => socket.send(JSON.stringify(message)));
  socket.on('message', (data) => client.receive(JSON.parse(data)));
  expect(await client.request('subtract', [5, 3])).toBe(2);
  await expect(client.request('nope')).rejects.toMatchObject({ code: -32601 });
});
