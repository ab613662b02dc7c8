import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/project.mjs';

const BASE = ['support', 'protocol', 'system'];

/** What each folder may import. docs/architecture.md gives the reasons. */
const ALLOWED = {
  support: [],
  protocol: ['support'],
  system: ['support', 'protocol'],
  dialects: ['support', 'protocol'],
  transport: [...BASE, 'dialects'],
  state: BASE,
  records: BASE,
  config: [...BASE, 'state', 'records'],
  fleet: [...BASE, 'state', 'config'],
  dispatch: BASE,
  auth: [...BASE, 'state', 'dispatch'],
  plane: [...BASE, 'dialects', 'transport', 'state', 'records', 'config', 'dispatch', 'auth', 'fleet'],
  'index.ts': [...BASE, 'records', 'config', 'dispatch', 'plane', 'handlers'],
  'thread.ts': [...BASE, 'transport', 'plane', 'handlers'],
  handlers: ['the public types'],
  client: [...BASE, 'transport'],
  daemon: [...BASE, 'dialects', 'index.ts'],
  cli: [...BASE, 'client', 'daemon'],
};

const folderOf = (file) =>
  file
    .replace(/^src\//, '')
    .split('/')[0]
    .replace(/\.js$/, '.ts');

test('imports between folders run one way', () => {
  const files = ['src', 'handlers'].flatMap((top) =>
    fs.readdirSync(path.join(ROOT, top), { recursive: true }).map((name) => `${top}/${name}`),
  );
  const imports = files
    .filter((file) => file.endsWith('.ts'))
    .flatMap((file) =>
      [
        ...fs
          .readFileSync(path.join(ROOT, file), 'utf8')
          .matchAll(/(import type [^;]*)?(?:from |import\()'(\.[^']*)'/g),
      ].map(([, isType, target]) => {
        const [from, to] = [folderOf(file), folderOf(path.join(path.dirname(file), target))];
        return { file, from, to: from === 'handlers' && to === 'index.ts' && isType ? 'the public types' : to };
      }),
    );
  expect(imports.length).toBeGreaterThan(300);
  expect(imports.filter(({ from, to }) => from !== to && !ALLOWED[from].includes(to))).toEqual([]);
});
