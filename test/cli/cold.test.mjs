import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { appended, replaced, settingsIn } from '../../src/cli/cold/edits.ts';
import { yamlFor } from '../../src/cli/cold/values.ts';
import { YamlFile } from '../../src/protocol/yaml-file.ts';
import { cli } from '../support/processes.mjs';
import { tempFolder } from '../support/project.mjs';

/** The last document of each text, as PyYAML reads it. A date or any other type that JSON lacks is an error. */
function readWithPyYaml(texts) {
  const script =
    'import json, sys, yaml; print(json.dumps([list(yaml.safe_load_all(t))[-1] for t in json.load(sys.stdin.buffer)]))';
  // Debian's package is for Debian's Python, which need not be the first on the PATH.
  const python = ['/usr/bin/python3', 'python3'].find((one) => spawnSync(one, ['-c', 'import yaml']).status === 0);
  return JSON.parse(execFileSync(python ?? 'python3', ['-c', script], { input: JSON.stringify(texts) }));
}

const WORDS =
  `yes No on OFF y n ~ null true True 1:30 190:20:30.15 010 0o17 0x1F 0b1 1_000 1e3 1.0e+3 1e-7 1.10 1200.0 +5 -0 .5 5.
  .inf .NaN 2001-12-14 2001-12-14T21:59:43Z = << - --- ... 4K 42 -1.5 9007199254740993 [a] {} a,b *a &a !a %a @a #a ? | > ' " \\`
    .split(/\s+/)
    .concat('', ' a', 'a: b', 'a #b', 'a\tb', 'a\n', '\u0085', '\u2028', '\u00a0', '\x7f', '😀');
const text = fc.oneof(fc.constantFrom(...WORDS), fc.string(), fc.string({ unit: 'binary', maxLength: 4 }));
const item = fc.oneof(text, fc.integer(), fc.boolean(), fc.constantFrom(null, 0.25, 1e-7, 1e21));
const FILES = [
  '',
  'records: {KEY: 1}',
  'records:\r\n  KEY: !!int 1 # why\r\n',
  "records:\n  KEY: !!str 'a'\n...\n",
  'records:\n  KEY: !!float 1\n',
];

test('PyYAML reads what set --cold writes as we do', () => {
  const given = fc.oneof(
    fc.tuple(text, fc.constantFrom(undefined, 'str')),
    fc.tuple(fc.constantFrom('4K', '1200.0', '+5', '1e3'), fc.constantFrom('int', 'float')),
    fc.tuple(fc.array(item).map(JSON.stringify), fc.constant('list')),
    fc.tuple(
      fc.dictionary(text, fc.oneof(item, fc.array(item, { maxLength: 2 }))).map(JSON.stringify),
      fc.constant('map'),
    ),
  );
  const cases = fc.tuple(fc.constantFrom(...FILES), fc.constantFrom('a', 'on', 'null', '010', '1e3'), given);
  const everyWord = WORDS.flatMap((word) => FILES.map((start) => [start, 'a', [word]]));
  const edits = [...everyWord, ...fc.sample(cases, { seed: 13, numRuns: 500 })].map(([start, key, [value, type]]) => {
    const file = new YamlFile('r.yaml', Buffer.from(start.replace('KEY', `"${key}"`)));
    const yaml = yamlFor(value, type, undefined);
    const edited = replaced(file, key, yaml) ?? appended(file.text, key, yaml);
    const ours = settingsIn(new YamlFile('r.yaml', Buffer.from(edited)), key).get(key).value;
    if (type === undefined || type === 'str') expect(String(ours)).toBe(value);
    if (type === 'list' || type === 'map') expect(JSON.stringify(ours)).toBe(value);
    return { edited, document: { records: { [key]: ours } } };
  });
  expect(readWithPyYaml(edits.map(({ edited }) => edited))).toEqual(edits.map(({ document }) => document));
});

test('parallel edits are all kept, through a link too, and so is the mode', async () => {
  const folder = tempFolder();
  const file = folder.write('records.yaml', 'records:\n  keep: 1\n');
  const link = tempFolder().at('link.yaml');
  fs.symlinkSync(file, link);
  fs.chmodSync(file, 0o640);
  const names = ['a', 'b', 'c', 'd', 'e', 'f'];
  await Promise.all(names.map((name, at) => cli(['config', 'set', name, '1', '--cold', at % 2 ? file : link])));
  expect([...settingsIn(new YamlFile(file, fs.readFileSync(file))).keys()].sort()).toEqual([...names, 'keep']);
  expect(fs.statSync(file).mode & 0o777).toBe(0o640);
  expect(fs.readdirSync(folder.at('.'))).toEqual(['records.yaml']);
});

test('set takes back the list or the map that get prints', async () => {
  const folder = tempFolder();
  const file = folder.write('records.yaml', 'records:\n  origins: [x, "]"] # why\n  limits:\n    acme: 1\n');
  const cold = (...args) => cli(['config', ...args, '--cold', file]);
  expect((await cold('get', 'origins', 'limits')).stdout).toBe('origins: ["x","]"]\nlimits: {"acme":1}\n');
  await cold('set', 'origins', '["no","a,b"]', '--update');
  await cold('set', 'limits', '{"globex":2}');
  expect(folder.read('records.yaml')).toBe(
    'records:\n  origins: ["no", "a,b"] # why\n  limits:\n    acme: 1\n---\nrecords:\n  limits: {globex: 2}\n',
  );
  expect(await cold('get', 'limits', 'orgins')).toMatchObject({
    stdout: 'limits: {"globex":2}\n',
    stderr: expect.stringContaining('Did you mean origins?'),
  });
  expect(await cold('set', 'origins', 'x,y')).toMatchObject({ code: 64, stderr: expect.stringContaining('[a, b]') });
});
