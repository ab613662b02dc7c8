import { describe, expect, test } from 'vitest';
import { MODES, startPlane } from '../support/plane.mjs';
import { load, sockctl } from '../support/project.mjs';
import { codesOf, detailOf, exchange, request, send } from '../support/wire.mjs';

const yaml = load('js-yaml');

describe.each(MODES)('with thread: $thread', (mode) => {
  test.each([
    ['{"jsonrpc":"1.0","id":1,"method":"reflect"}', 'InvalidVersion', '1'],
    ['{"jsonrpc":2.0,"id":1,"method":"reflect"}', 'InvalidVersionType', '1'],
    ['{"id":1,"method":"reflect"}', 'MissingVersion', '1'],
    ['{"jsonrpc":"2.0","id":1,"method":4}', 'InvalidMethodType', '1'],
    ['{"jsonrpc":"2.0","id":1}', 'MissingMethod', '1'],
    ['{"jsonrpc":"2.0","id":1,"method":"reflect","params":3}', 'InvalidParamType', '1'],
    ['{"id":[1]}', 'InvalidIdType', null],
    ['{"id":null}', 'NullId', null],
    ['{"id":""}', 'EmptyId', null],
    ['{}', 'INVALID_REQUEST', null],
    ['[]', 'INVALID_REQUEST', null],
    ['{"jsonrpc":"2.0","method":4}', 'InvalidMethodType', null],
    [request('nope'), 'METHOD_NOT_FOUND', '1'],
    [request('order', {}), 'INVALID_PARAMS', '1'],
    [request('refuse'), 'ExecutionError', '1'],
    ['{"id": tru}', 'PARSE_ERROR', undefined],
    ['{"id"}', 'PARSE_ERROR', undefined],
  ])('%s is %s', async (text, name, id) => {
    const reply = await send((await startPlane(mode)).socket, text);
    expect([reply.error.code, reply.id]).toEqual([sockctl.RPCErrorCode[name], id]);
  });

  test('an id comes back as a string, exactly as written', async () => {
    const { socket } = await startPlane(mode);
    for (const id of ['7', '-0', '1.50', '1e3', '9007199254740993']) {
      const text = `{"params":{"id":2.0},"jsonrpc":"2.0","id":${id},"method":"reflect"}`;
      expect((await send(socket, text)).id).toBe(id);
      expect((await send(socket, `[${request('reflect')},${text}]`))[1].id).toBe(id);
    }
    expect(await exchange(socket, 'jsonrpc: 2.0\nid: 007\nmethod: jot\n...\n')).toBe(
      'jsonrpc: "2.0"\nresult: success\nid: "007"\n...\n',
    );
  });

  test('a notification runs unanswered, and its failure is logged', async () => {
    const { socket, call, log } = await startPlane(mode);
    expect(await exchange(socket, '{"jsonrpc":"2.0","method":"jot","params":[1]}')).toBe('');
    expect(await exchange(socket, '[{"jsonrpc":"2.0","method":"nope"}]')).toBe('');
    expect((await call('diary')).result).toEqual([[1]]);
    expect(log).toContainEqual(expect.objectContaining({ message: 'A notification failed', method: 'nope' }));
  });

  test('a batch runs in order, even where an entry could skip the queue', async () => {
    const { socket } = await startPlane(mode);
    const jot = '{"jsonrpc":"2.0","method":"jot","params":["x"]}';
    const replies = await send(socket, `[${request('nap', [30], 'a')},${jot},5,${request('diary', [], 'b')}]`);
    expect(replies.map((reply) => reply.result ?? reply.error.code)).toEqual(['success', -32600, [['x']]]);
  });

  test('nearly JSON and flow YAML are read, and answered in JSON', async () => {
    const { socket } = await startPlane(mode);
    const nearly = '{"jsonrpc":"2.0","id":1,"method":"reflect","params":[~,"\\x41",],}';
    expect((await send(socket, nearly)).result.params).toEqual([null, 'A']);
    const flow = `{jsonrpc: "2.0", id: 1, method: reflect, params: [it's, '}']}`;
    expect((await send(socket, flow)).result.params).toEqual(["it's", '}']);
  });

  test('scalars convert to what the schema asks for, and no further', async () => {
    const { socket, call } = await startPlane(mode);
    expect((await call('order', { count: '3', gift: 'true' })).result).toEqual({ count: 3, gift: true });
    for (const count of [null, '', '1x', 1.5]) {
      expect(detailOf(await call('order', { count }))).toBe('params.count must be an integer.');
    }
    for (const code of ['1.10', '007', '2026-01-02', '1e3', '12']) {
      const text = `{jsonrpc: 2.0, id: 1, method: order, params: {count: 1, code: ${code}}}`;
      expect((await send(socket, text)).result.code).toBe(code);
    }
    const twice = await call('order', { cuont: 1 });
    expect(codesOf(twice)).toEqual([-32602, -32602]);
    expect(detailOf(twice)).toMatch(/count is missing.*Did you mean count\?/s);
  });

  test('YAML has anchors and merges, and its replies quote what YAML 1.1 would misread', async () => {
    const { socket } = await startPlane(mode);
    const params = 'params:\n  a: &a {x: "no", y: "10:00"}\n  b: {<<: *a, y: "0660"}\n';
    const text = await exchange(socket, `jsonrpc: 2.0\nid: 1\nmethod: reflect\n${params}...\n`);
    expect(yaml.load(text).result.params.b).toEqual({ x: 'no', y: '0660' });
    expect(text).toMatch(/"no".*"10:00".*"0660"/s);
  });

  test('a parse error gives the place, and quotes no neighbouring line', async () => {
    const { socket } = await startPlane(mode);
    const text = await exchange(socket, '# note\n\npassword: hunter2\nid: 1\nid: 2\n...\n');
    expect(detailOf(yaml.load(text))).toBe('The key id is given twice at line 5, column 1.');
    const latin1 = Buffer.from('{"id":"caf\xe9"}', 'latin1');
    expect(detailOf(await send(socket, latin1))).toMatch(/must be UTF-8.*line 1, column 11/);
  });

  test('__proto__ is a key like any other', async () => {
    const { socket } = await startPlane(mode);
    const reply = await exchange(socket, '{jsonrpc: 2.0, id: 1, method: reflect, params: {__proto__: {admin: 1}}}');
    expect(reply).toContain('{"__proto__":{"admin":1}}');
    expect({}.admin).toBeUndefined();
  });
});
