import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { shopRecords, startPlane } from '../support/plane.mjs';
import { run } from '../support/processes.mjs';
import { BIN, tempFolder } from '../support/project.mjs';
import { detailOf } from '../support/wire.mjs';

const KB = 1000;
const textOf = (number, bytes = 100 * KB) => `${number}\n`.padEnd(bytes, '.');

async function open(folder, limits) {
  const managedFiles = { list: { path: folder.at('list') } };
  const started = await startPlane({ folder, stateDir: folder.at('state'), managedFiles, limits }, shopRecords);
  return {
    ...started,
    push: (number, more) => started.apply({}, { files: { list: textOf(number) }, ...more }),
    versions: async () => (await started.call('admin_config_history')).result.versions.map(({ version }) => version),
  };
}

async function stateWithPushes(count) {
  const folder = tempFolder();
  const { push, plane } = await open(folder);
  for (let number = 1; number <= count; number++) await push(number);
  await plane.close();
  return folder;
}

function lineOf(writes) {
  const json = JSON.stringify(writes);
  return `${createHash('sha256').update(json).digest('hex').slice(0, 16)} ${json}\n`;
}

test('file contents count towards the limit, and what is kept can be brought back', async () => {
  const folder = tempFolder();
  const { push, versions, call, plane } = await open(folder, { maxHistoryBytes: 250 * KB });
  for (let number = 1; number <= 30; number++) await push(number);
  expect(await versions()).toEqual([30, 29]);
  expect(detailOf(await call('admin_config_rollback', { version: 27 }))).toContain('holds 28 to 30');
  await plane.close();
  expect(fs.statSync(folder.at('state/journal')).size).toBeLessThan(1200 * KB);
  const next = await open(folder, { maxHistoryBytes: 250 * KB });
  expect(await next.versions()).toEqual([30, 29]);
  await next.call('admin_config_rollback', { version: 28 });
  expect(folder.read('list')).toBe(textOf(28));
});

test('the values of records count, and the latest version stays whatever its size', async () => {
  const { apply, versions, call, motto } = await open(tempFolder(), { maxHistoryBytes: 10 * KB });
  for (const size of [1, 2]) await apply({ 'pool.size': size });
  expect(await versions()).toEqual([2, 1]);
  await apply({ motto: 'x'.repeat(20 * KB) });
  expect(await versions()).toEqual([3]);
  await call('admin_config_rollback', { version: 2 });
  expect(motto.value).toBe('fresh');
});

test('a start trims a history that is past the limit, for good', async () => {
  const folder = await stateWithPushes(20);
  const { versions, log, plane } = await open(folder, { maxHistoryBytes: 350 * KB });
  expect(await versions()).toEqual([20, 19, 18]);
  expect(log).toContainEqual(expect.objectContaining({ level: 'warn', versions: 17 }));
  expect(fs.statSync(folder.at('state/journal')).size).toBeLessThan(450 * KB);
  await plane.close();
  const next = await open(folder);
  expect(await next.versions()).toEqual([20, 19, 18]);
  await next.call('admin_config_rollback', { version: 17 });
  expect(folder.read('list')).toBe(textOf(17));
});

test("an undo that the journal's last line asks for finds its version, however old", async () => {
  const folder = await stateWithPushes(6);
  fs.appendFileSync(folder.at('state/journal'), lineOf({ meta: [['pending', { undo_to: 1, deadline: 0 }]] }));
  const { plane } = await open(folder, { maxHistoryBytes: 1, maxHistory: 1 });
  expect(folder.read('list')).toBe(textOf(1));
  expect(plane.config.status()).toMatchObject({ version: 7, problems: [] });
});

test('a rollback of a stopped service needs no memory for file contents, and loses none', async () => {
  const folder = await stateWithPushes(3);
  const ballast = '.'.repeat(1000 * KB);
  for (let key = 0; key < 40; key++)
    fs.appendFileSync(folder.at('state/journal'), lineOf({ contents: [[`sha256:${key}`, ballast]] }));
  const args = ['config', 'rollback', '1', '--state-dir', folder.at('state')];
  expect(await run([process.execPath, '--max-old-space-size=24', BIN, ...args])).toMatchObject({ code: 0 });
  await open(folder);
  expect(folder.read('list')).toBe(textOf(1));
});

test('lines of any length are read whole, and a last one that is cut anywhere is dropped', () => {
  const { JournalReader, encodeHeader } = createRequire(import.meta.url)('../../dist/src/state/journal-format.js');
  const file = tempFolder().at('journal');
  const lengths = fc.array(fc.oneof(fc.nat(50), fc.nat(300 * KB), fc.integer({ min: 131_000, max: 131_100 })));
  fc.assert(
    fc.property(lengths, fc.nat(30), (sizes, cut) => {
      const written = sizes.map((size, key) => ({ records: [[String(key), 'é'.repeat(size)]] }));
      fs.writeFileSync(
        file,
        encodeHeader(1, 0) + written.map(lineOf).join('') + lineOf({ meta: [['a', 1]] }).slice(0, cut),
      );
      const fd = fs.openSync(file, 'r');
      const reader = new JournalReader(fd);
      const read = [];
      reader.forEach((writes, line) => void read.push({ writes, line }));
      expect(read.map(({ writes }) => writes)).toEqual(written);
      expect(read.map(({ line }) => reader.readAgain(line))).toEqual(written);
      fs.closeSync(fd);
    }),
    { seed: 20, numRuns: 25 },
  );
});

test('a line is the same whether or not some of its values were encoded ahead', () => {
  const { encodedEntry, encodeLine } = createRequire(import.meta.url)('../../dist/src/state/journal-format.js');
  const entries = fc.array(fc.tuple(fc.string({ unit: 'binary' }), fc.jsonValue(), fc.boolean()));
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.string(), entries)), (tables) => {
      const writesOf = (entry) => Object.fromEntries(tables.map(([name, rows]) => [name, rows.map(entry)]));
      const mixed = writesOf(([key, value, isAhead]) =>
        isAhead ? encodedEntry(key, value, JSON.stringify(value)) : [key, value],
      );
      expect(encodeLine(mixed).toString()).toBe(lineOf(writesOf(([key, value]) => [key, value])));
    }),
    { seed: 21, numRuns: 50 },
  );
});
