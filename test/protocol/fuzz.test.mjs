// Sends damaged requests to each framer and codec. For a long run: FUZZ_RUNS=100000 FUZZ_SEED=7 npm test -- fuzz
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { load, seeded, tempFolder } from '../support/project.mjs';
import { connectWebSocket, exchange, request } from '../support/wire.mjs';

const yaml = load('js-yaml');
const { DocumentFramer } = load('./dist/src/transport/framing/documents.js');
const timeout = process.env.FUZZ_RUNS ? 0 : undefined;

const SPLINTERS = [
  ...'{}[]"\'\\:,#&*!|>-?~%@` \t\n\0',
  '\n...\n',
  '\n---\n',
  '&a ',
  '*a',
  '<<: ',
  '!!int ',
  '1e999',
  '\\ud800',
  '\xff',
  'null',
];
const edits = fc.array(fc.tuple(fc.nat(), fc.nat(3), fc.constantFrom(...SPLINTERS)), { maxLength: 4 });
const damaged = (...samples) =>
  fc.tuple(fc.constantFrom(...samples), edits).map(([sample, changes]) => {
    const edit = (text, [at, cut, splinter]) =>
      text.slice(0, at % text.length) + splinter + text.slice((at % text.length) + cut);
    return Buffer.from(changes.reduce(edit, sample), 'latin1');
  });

const JSON_SAMPLES = [
  request('order', { count: '3', code: 'a"b' }),
  request('admin_lookup_records', [{ record_name_regex: '(a|b)*', rec_types: ['1'] }], 1.5),
  `[${request('reflect', [[{}], null])},${request('jot')}]`,
];
const YAML_SAMPLES = [
  'jsonrpc: 2.0\nid: 1\nmethod: reflect\nparams:\n  a: &a [1, "two"]\n  b: *a\n  c: |\n    text\n...\n',
  '{jsonrpc: "2.0", id: 1, method: order, params: {count: 1, code: it\'s}}',
];

function expectWellFormed(reply) {
  expect(reply.jsonrpc).toBe('2.0');
  expect('result' in reply).not.toBe('error' in reply);
  if (reply.error) expect(reply.error.code).toSatisfy((code) => Number.isInteger(code) && code !== -32603);
}

function countRequests(bytes) {
  const framer = new DocumentFramer();
  framer.push(bytes);
  let count = 0;
  while (framer.next()) count++;
  return count + Number(framer.begun && framer.flush('end') !== 'nothing');
}

const errorsIn = (log) => log.filter(({ level }) => level === 'error');

test('the default socket gives each request one well-formed reply', { timeout }, async () => {
  const { socket, plane, log } = await startPlane();
  // A request that has lost its id is a notification, and is owed nothing.
  let notifications = 0;
  const { Dispatcher } = load('./dist/src/dispatch/dispatcher.js');
  const { open } = Dispatcher.prototype;
  Dispatcher.prototype.open = function (...args) {
    const channel = open.apply(this, args);
    const call = (one, ...rest) => {
      if (one.id === undefined) notifications++;
      channel.call(one, ...rest);
    };
    return { call, close: () => channel.close() };
  };
  const property = fc.asyncProperty(damaged(...JSON_SAMPLES, ...YAML_SAMPLES), async (bytes) => {
    notifications = 0;
    const text = await exchange(socket, bytes, { halfClose: true });
    const documents = text.match(/^[[{].*\n|^jsonrpc[\s\S]*?^\.\.\.\n|^- [\s\S]*?^\.\.\.\n/gm) ?? [];
    expect(documents.join('')).toBe(text);
    for (const one of documents)
      [/^[[{]/.test(one) ? JSON.parse(one) : yaml.load(one)].flat().forEach(expectWellFormed);
    expect(documents.length).toBeLessThanOrEqual(countRequests(bytes));
    expect(documents.length).toBeGreaterThanOrEqual(countRequests(bytes) - notifications);
    expect(errorsIn(log.splice(0))).toEqual([]);
  });
  await fc.assert(property, seeded(2000)).finally(() => Object.assign(Dispatcher.prototype, { open }));
  expect(await plane.call('reflect')).toEqual({ params: null });
});

/** Whether a message is a sound notification, or a batch of only those. */
function isOwedNothing(text, dialect) {
  try {
    const message = JSON.parse(text);
    const takes = { jsonrpc2: (params) => typeof params === 'object', truenas: Array.isArray, brayns: () => true };
    const isNotification = (one) =>
      one?.jsonrpc === '2.0' &&
      (one.params === undefined || takes[dialect](one.params)) &&
      typeof one.method === 'string' &&
      (one.id === undefined || (one.id === null && dialect === 'brayns'));
    return dialect === 'jsonrpc2' && Array.isArray(message)
      ? message.length > 0 && message.every(isNotification)
      : isNotification(message);
  } catch {
    return false;
  }
}

test.for(['jsonrpc2', 'truenas', 'brayns'])(
  '%s gives each message one well-formed reply',
  { timeout },
  async (dialect) => {
    const folder = tempFolder();
    const listener = { dialect, socket: folder.at('other.sock'), ...(dialect === 'jsonrpc2' && { websocket: true }) };
    const { log } = await startPlane({ folder, listeners: [listener] });
    const client = await connectWebSocket(`ws+unix://${listener.socket}`);
    const samples = [...JSON_SAMPLES, request('core.subscribe', ['none']), request('schema', { endpoint: 'order' })];
    const property = fc.asyncProperty(damaged(...samples), async (bytes) => {
      // WebSocket itself refuses text that is not UTF-8.
      client.post(bytes.toString());
      client.post(request('jot', [], 'fence'));
      const replies = (await client.until(({ id }) => id === 'fence')).slice(0, -1);
      expect(replies.length).toBe(Number(!isOwedNothing(bytes.toString(), dialect)));
      replies.flat().forEach(expectWellFormed);
      expect(errorsIn(log.splice(0))).toEqual([]);
    });
    await fc.assert(property, seeded(1000));
  },
);

test('nymea gives each line one well-formed reply', { timeout }, async () => {
  const folder = tempFolder();
  const { log } = await startPlane({ folder, listeners: [{ dialect: 'nymea', socket: folder.at('other.sock') }] });
  const samples = [
    '{"id":1,"method":"JSONRPC.Hello","params":{"locale":"de_DE"}}',
    '{"id":2,"method":"Admin.Order","params":{"count":1}}',
  ];
  const property = fc.asyncProperty(damaged(...samples), async (bytes) => {
    const replies = (await exchange(folder.at('other.sock'), bytes, { halfClose: true })).split('\n').slice(0, -1);
    const lines = bytes.toString('latin1').split('\n');
    expect(replies.length).toBe(lines.filter((line) => /[^ \t\r]/.test(line)).length);
    for (const reply of replies)
      expect(JSON.parse(reply)).toMatchObject({ id: expect.any(Number), status: expect.any(String) });
    expect(errorsIn(log.splice(0))).toEqual([]);
  });
  await fc.assert(property, seeded(1000));
});
