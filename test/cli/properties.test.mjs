import fc from 'fast-check';
import { expect, test } from 'vitest';
import { checkCommandLine, readCommandLine } from '../../src/cli/arguments.ts';
import { COMMANDS } from '../../src/cli/commands/index.ts';
import { changedEntries } from '../../src/cli/output/entry-diff.ts';
import { Screen } from '../../src/cli/output/screen.ts';
import { Server } from '../../src/cli/server/server.ts';
import { startPlane } from '../support/plane.mjs';

const seed = 12;

/** Runs a command in this process, which is quick enough for hundreds of them, and gives its standard output. */
async function config(socket, ...words) {
  const line = readCommandLine(['--socket', socket, 'config', ...words], COMMANDS);
  let printed = '';
  const mute = new Screen(undefined);
  const out = new Screen(undefined);
  out.text = (text) => {
    printed += text;
  };
  out.lines = (lines) => out.text(lines.map((spans) => `${spans.map((span) => [span].flat()[0]).join('')}\n`).join(''));
  const server = new Server(line.flags, mute, mute);
  checkCommandLine(line.command, line);
  await line.command.run({ ...line, server, out, err: mute });
  return printed;
}

const TRICKY = [
  '',
  ' ',
  '1.10',
  '007',
  '1e3',
  '0x1F',
  'null',
  '~',
  'no',
  'True',
  '-',
  '--',
  '---',
  '...',
  'a: b',
  'a #b',
  '[a]',
  '{}',
  '<<',
  '*a',
  '!x',
  '"',
  "'",
  '\\',
  'a\n',
  '\ta',
  'a.b',
  '__proto__',
  'toString',
  '********',
  '9007199254740993',
  '\u2028',
  '\ufeff',
  '\u0085',
];
const text = fc.oneof(fc.constantFrom(...TRICKY), fc.string(), fc.string({ unit: 'binary', maxLength: 6 }));
const float = fc.double({ noNaN: true, noDefaultInfinity: true });
const mapOf = (item) => fc.array(fc.tuple(text, item), { maxLength: 4 }).map(Object.fromEntries);
const scalar = fc.oneof(text, float, fc.maxSafeInteger(), fc.boolean(), fc.constant(null));
const data = fc.oneof(scalar, fc.array(scalar, { maxLength: 3 }), mapOf(scalar));

const RECORDS = {
  int: ['int', { default: 0 }, fc.maxSafeInteger()],
  float: ['float', { default: 0 }, float],
  bool: ['bool', { default: false }, fc.boolean()],
  string: ['string', { default: '', pattern: '[\\s\\S]*' }, text],
  duration: ['duration', { default: '1s' }, fc.maxSafeNat().map((ms) => `${ms}ms`)],
  bytes: [
    'bytes',
    { default: 1 },
    fc.oneof(
      fc.maxSafeNat(),
      fc.nat(4096).map((count) => `${count}M`),
    ),
  ],
  texts: ['list', { default: [], items: { type: 'string' } }, fc.array(text, { maxLength: 4 })],
  list: ['list', { default: [] }, fc.array(data, { maxLength: 4 })],
  floats: ['map', { default: {}, items: { type: 'number' } }, mapOf(float)],
  map: ['map', { default: {} }, mapOf(data)],
};

test('what get or export prints, set and apply take back as no change', async () => {
  const { plane, socket, folder } = await startPlane({}, ({ records }) => {
    for (const [name, [type, options]] of Object.entries(RECORDS)) records[type](`shop.${name}`, options);
  });
  const names = Object.keys(RECORDS);
  const values = fc.record(Object.fromEntries(names.map((name) => [name, RECORDS[name][2]])));
  const property = fc.asyncProperty(values, async (records) => {
    const { version } = await plane.config.commit({ records });
    const exported = await config(socket, 'export');
    for (const file of [exported, `${exported}---\n${exported}`, await config(socket, 'get', '--records', ...names)]) {
      expect(await config(socket, 'apply', folder.write('push.yaml', file))).toMatch(/^No changes/);
    }
    for (const name of names) {
      const printed = (await config(socket, 'get', name)).slice(`shop.${name}: `.length, -1);
      // No argument can hold a NUL.
      if (!printed.includes('\0')) await config(socket, 'set', '--', name, printed);
    }
    expect(plane.config.history(1).filter((latest) => latest.version > version)).toEqual([]);
  });
  await fc.assert(property, { seed, numRuns: 60 });
});

test("a list's changed entries turn the old list into the new", () => {
  const list = fc.array(fc.nat(5), { maxLength: 12 });
  const property = fc.property(list, list, (from, to) => {
    const changes = changedEntries(from, to);
    const patched = from.filter((_, at) => !changes.some(({ sign, key }) => sign === '-' && key === at));
    for (const { sign, key, value } of changes) if (sign === '+') patched.splice(key, 0, value);
    expect(patched).toEqual(to);
  });
  fc.assert(property, { seed, numRuns: 500 });
});

test('one item that moves in a long list is two entries', () => {
  const from = Array.from({ length: 10_000 }, (_, at) => at);
  expect(changedEntries(from, [...from.slice(1), 0])).toEqual([
    { sign: '-', key: 0, value: 0 },
    { sign: '+', key: 9999, value: 0 },
  ]);
});
