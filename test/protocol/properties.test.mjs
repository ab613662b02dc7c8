import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { MODES, startPlane } from '../support/plane.mjs';
import { load, seeded } from '../support/project.mjs';
import { exchange, request, send } from '../support/wire.mjs';

const yaml = load('js-yaml');
const { writeYaml } = load('./dist/src/protocol/yaml-writer.js');
const { DocumentFramer } = load('./dist/src/transport/framing/documents.js');

const TRAPS = [
  'no',
  'On',
  '~',
  '',
  '007',
  '1.10',
  '1e3',
  '10:00',
  '0x1F',
  '.inf',
  '...',
  '---',
  '\n...\n',
  '<<',
  '}"\\',
];
const text = fc.oneof(fc.string({ unit: 'binary' }), fc.string(), fc.constantFrom(...TRAPS));
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(
      text,
      fc.double({ noNaN: true, noDefaultInfinity: true }),
      fc.integer(),
      fc.constantFrom(true, false, null),
    ),
    fc.array(tie('value'), { maxLength: 4 }),
    fc.dictionary(text, tie('value'), { maxKeys: 4 }),
  ),
}));
const json = value.map((one) => JSON.parse(JSON.stringify(one)));
const inYaml = (params) => `${writeYaml({ jsonrpc: '2.0', id: '1', method: 'reflect', params })}...\n`;
const anyRequest = fc
  .tuple(json, fc.boolean())
  .map(([one, isYaml]) => (isYaml ? inYaml([one]) : request('reflect', [one])));
const cuts = fc.array(fc.nat(), { minLength: 1, maxLength: 6 });

function split(whole, points) {
  const bytes = Buffer.from(whole);
  const edges = [0, ...points.map((point) => point % bytes.length).sort((a, b) => a - b), bytes.length];
  return edges.slice(1).map((end, at) => bytes.subarray(edges[at], end));
}

describe.each(MODES)('with thread: $thread', (mode) => {
  test('a request gets the same reply however its bytes are split', async () => {
    const { socket } = await startPlane(mode);
    const property = fc.asyncProperty(anyRequest, cuts, async (whole, points) => {
      expect(await exchange(socket, split(whole, points), { gapMs: 1 })).toBe(await exchange(socket, whole));
    });
    await fc.assert(property, seeded(100));
  });

  test('any JSON value survives a round trip in both formats', async () => {
    const { socket } = await startPlane(mode);
    const property = fc.asyncProperty(json, async (one) => {
      expect((await send(socket, request('reflect', [one]))).result.params).toEqual([one]);
      expect(yaml.load(await exchange(socket, inYaml([one]))).result.params).toEqual([one]);
    });
    await fc.assert(property, seeded(500));
  });
});

test('YAML that we write reads the same under YAML 1.1', () => {
  const property = fc.property(fc.dictionary(text, text), (map) => {
    expect(yaml.load(writeYaml(map), { schema: yaml.YAML11_SCHEMA })).toEqual({ ...map });
  });
  fc.assert(property, seeded(1000));
});

test('the framer cuts any bytes at the same places, however they arrive', () => {
  const pieces = [
    '{',
    '}',
    '[',
    ']',
    '"',
    "'",
    '\\',
    ' ',
    '\n',
    '\r\n',
    '#',
    '...',
    '---',
    'a',
    ': ',
    ',',
    '\ufeff',
    '!t',
    'é',
  ];
  const framesOf = (chunks) => {
    const [framer, frames] = [new DocumentFramer(), []];
    for (const chunk of chunks) {
      framer.push(chunk);
      for (let frame = framer.next(); frame; frame = framer.next()) {
        frames.push([frame.format, frame.bytes.toString('latin1', frame.start, frame.end)]);
      }
    }
    return frames;
  };
  const stream = fc.array(fc.constantFrom(...pieces), { minLength: 1, maxLength: 40, size: 'max' });
  const property = fc.property(stream, (parts) => {
    const bytes = Buffer.from(parts.join(''));
    expect(framesOf([...bytes].map((byte) => Buffer.of(byte)))).toEqual(framesOf([bytes]));
  });
  fc.assert(property, seeded(5000));
});
