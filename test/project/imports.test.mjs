import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/project.mjs';

const BASE = ['support', 'protocol', 'system'];
const LOWER = [...BASE, 'problems', 'dialects', 'transport', 'state', 'records', 'config', 'dispatch', 'auth'];
const CORE = [...LOWER, 'core'];
const FEATURES = ['programs', 'processes', 'thread', 'diagnostics', 'fleet', 'follow', 'http', 'requests'];

/** What each folder may import. docs/internals/architecture.md gives the reasons. */
const ALLOWED = {
  support: [],
  protocol: ['support'],
  system: ['support', 'protocol'],
  problems: [],
  dialects: ['support', 'protocol'],
  transport: [...BASE, 'dialects'],
  state: [...BASE, 'problems'],
  records: BASE,
  config: [...BASE, 'problems', 'state', 'records'],
  dispatch: [...BASE, 'problems'],
  auth: [...BASE, 'state', 'dispatch'],
  core: LOWER,
  ...Object.fromEntries(FEATURES.map((feature) => [feature, CORE])),
  plane: ['support', 'core', ...FEATURES],
  'index.ts': [...CORE, 'thread', 'plane', 'plugin.ts', 'handlers'],
  'thread.ts': [...BASE, 'thread', 'diagnostics', 'requests', 'http', 'handlers'],
  preload: [...CORE, 'plane', 'handlers', 'index.ts'],
  'register.ts': ['support', 'preload'],
  'plugin.ts': [...CORE, 'plane'],
  handlers: ['plugin.ts', 'dispatch', 'protocol'],
  'methods.ts': ['protocol', 'dispatch', 'auth', 'handlers', ...FEATURES],
  client: [...BASE, 'transport', 'methods.ts'],
  daemon: [...BASE, 'dialects', 'index.ts'],
  offline: [...CORE, 'programs', 'plane', 'handlers', 'index.ts', 'daemon'],
  cli: [...BASE, 'config', 'client', 'daemon', 'offline', 'programs', 'methods.ts'],
};

const read = (file) => fs.readFileSync(path.join(ROOT, file), 'utf8');
const folderOf = (file) => file.replace(/^src\//, '').split('/')[0];

/** The files that each file imports. Imports of types count, and so do those that wait until they are needed. */
const IMPORTS = new Map(
  ['src', 'handlers']
    .flatMap((top) => fs.readdirSync(path.join(ROOT, top), { recursive: true }).map((name) => `${top}/${name}`))
    .filter((file) => file.endsWith('.ts'))
    .map((file) => [
      file,
      [...read(file).matchAll(/(?:from |import |import\(|require\()'(\.[^']*)\.js'/g)].map(([, target]) =>
        path.join(path.dirname(file), `${target}.ts`),
      ),
    ]),
);

/** A list of files of which each imports the next, and whose last is its first, if there is one. */
function findCircle(imports) {
  const done = new Set();
  const visit = (file, trail) => {
    if (trail.includes(file)) return [...trail.slice(trail.indexOf(file)), file];
    if (done.has(file)) return undefined;
    done.add(file);
    // A file that the build makes imports nothing.
    return visitEach(imports.get(file) ?? [], [...trail, file]);
  };
  const visitEach = (files, trail) => files.reduce((circle, file) => circle ?? visit(file, trail), undefined);
  return visitEach([...imports.keys()], []);
}

test('imports between folders run one way', () => {
  const pairs = [...IMPORTS].flatMap(([file, targets]) => targets.map((target) => [file, target]));
  const isAllowed = (from, to) => from === to || ALLOWED[from].includes(to);
  expect(pairs.length).toBeGreaterThan(300);
  expect(pairs.filter(([file, target]) => !isAllowed(folderOf(file), folderOf(target)))).toEqual([]);
});

const importersOf = (target) => [...IMPORTS].filter(([, targets]) => targets.includes(target)).map(([file]) => file);

test.for([
  ['src/config/context.ts', ['config']],
  ['src/core/core.ts', ['core', 'plane']],
])('%s is private to %s', ([target, folders]) => {
  expect([...new Set(importersOf(target).map(folderOf))].sort()).toEqual(folders);
});

test('handlers/ has only the public types and the means to declare a method', () => {
  const targets = [...IMPORTS].flatMap(([file, all]) => (folderOf(file) === 'handlers' ? all : []));
  expect([...new Set(targets.filter((file) => folderOf(file) !== 'handlers'))].sort()).toEqual([
    'src/dispatch/declare.ts',
    'src/plugin.ts',
    'src/protocol/schema/builders.ts',
    'src/protocol/schema/shapes.ts',
  ]);
});

test('the client and the CLI get only types from the declarations', () => {
  expect(read('dist/src/methods.js')).not.toContain('require(');
});

test('imports between files run one way', () => {
  expect(findCircle(IMPORTS)).toBeUndefined();
  const withCircle = new Map(IMPORTS).set('src/plugin.ts', ['src/index.ts']);
  expect(findCircle(withCircle)).toEqual(expect.arrayContaining(['src/plugin.ts', 'src/index.ts']));
});

test('the built-in methods use no type that a host cannot', () => {
  const typesOf = (file) =>
    [...read(file).matchAll(/^export (?:type|interface) (?:\{(.*?)\}|(\w+))/gm)].flatMap(([, list, one]) =>
      (list ?? one).match(/\w+/g),
    );
  expect(typesOf('src/plugin.ts')).toContain('Plugin');
  expect(typesOf('src/index.ts')).toEqual(expect.arrayContaining(typesOf('src/plugin.ts')));
});
