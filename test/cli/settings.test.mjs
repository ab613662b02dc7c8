import fs from 'node:fs';
import { expect, test } from 'vitest';
import { Flags } from '../../src/cli/flags.ts';
import { has } from '../support/project.mjs';
import { startShop } from '../support/settings.mjs';

const done = (stdout, stderr = '') => ({ code: 0, stdout, stderr });
const failed = (code, text) => ({ code, stderr: expect.stringContaining(text) });

test('a time flag takes seconds, or any units', () => {
  const read = (text) => new Flags(new Map([['for', [text]]])).duration('for');
  expect(['90', '.5', '250ms', '1h30m', '2d', '1m 5ms'].map(read)).toEqual([9e4, 500, 250, 54e5, 1728e5, 60_005]);
  for (const text of ['', 'h', '1h30', '-1s', '1w', '1hx']) expect(() => read(text)).toThrow('--for takes a time');
});

test('add and remove change one entry, and the diff and the history show only that', async () => {
  const { config, values } = await startShop();
  expect(await config('add origins 1.10')).toEqual(done('+ shop.origins[2]: "1.10"\nVersion 1: 1 change.\n'));
  expect(await config('add limits toString 5 -m more')).toEqual(
    done('+ shop.limits["toString"]: 5\nVersion 2: 1 change.\n'),
  );
  expect(await config('remove origins a --dry-run --exit-code')).toMatchObject({ code: 1 });
  expect((await config('remove limits --from-file -', { stdin: 'acme\n' })).stdout).toMatch(
    /^- shop.limits\["acme"\]: 1\nV/,
  );
  expect(await config('remove origins z')).toMatchObject(failed(0, 'shop.origins'));
  expect(await values()).toMatchObject({ 'shop.origins': ['a', 'b', '1.10'], 'shop.limits': { toString: 5 } });
  expect((await config('history --record limits')).stdout).toMatch(
    /^3\t.*\[\+0,-1\]\n2\t.*\tmore\tshop.limits\[\+1,-0\]\n$/,
  );
});

test('set takes its value from a file, or for a time', async () => {
  const { config, values, folder } = await startShop();
  const fromInput = (stdin) => config('set motto --from-file -', { stdin });
  expect(await fromInput(' two words \r\n')).toEqual(done('Set shop.motto\n'));
  expect(await fromInput('\n')).toMatchObject(failed(2, 'Standard input is empty'));
  expect(await fromInput(Buffer.from([255]))).toMatchObject(failed(2, 'not UTF-8'));
  expect(await config('set motto x --from-file -')).toMatchObject(failed(64, 'takes only RECORD.'));
  expect((await values())['shop.motto']).toBe(' two words ');
  await config('set motto -c cold.yaml --from-file -', { stdin: 'cold' });
  expect(fs.readFileSync(folder.at('cold.yaml'), 'utf8')).toContain('motto: cold');

  const before = Date.now();
  const [, until] = /^Set shop.size, until (\S+)\n$/.exec((await config('set size 20 --for 1h30m')).stdout);
  expect(Date.parse(until) - 54e5).toSatisfy((start) => start >= before && start <= Date.now());
  const cancelled = await config('set size 30 -f json');
  expect(cancelled).toMatchObject(failed(0, 'shop.size'));
  expect(JSON.parse(cancelled.stdout).result).toEqual([{ record_name: 'shop.size', update_type: '1' }]);
});

test('versions can be compared, exported and tried', async () => {
  const { config, apply, values } = await startShop();
  await apply({ motto: 'one' });
  await apply({ origins: ['b', 'c'] });
  const origins = '- shop.origins[0]: a\n+ shop.origins[1]: c\n';
  expect(await config('diff 1')).toEqual(done(origins));
  expect(await config('diff 1 0')).toEqual(done('- shop.motto: one\n+ shop.motto: fresh\n'));
  expect((await config('export 1')).stdout).toMatch(/^# version 1\n.*motto: one\n {2}origins:\n {4}- a\n/s);
  expect(await config('export 1 --files')).toMatchObject({ code: 64, stdout: '' });
  expect((await config('history 1 --count 1')).stdout).toContain('+ shop.motto: one');
  expect((await config('rollback 0 --dry-run')).stdout).toContain('Dry run: 2 changes to version 2, not applied.');
  expect((await values())['shop.motto']).toBe('one');
});

test('reset does what it was told, and says what it did not', async () => {
  const { config, cli, apply, values } = await startShop();
  await apply({ motto: 'one', size: 20, size_limit: 2, key: 'second-secret' });
  expect(await cli(['config', 'reset', 'motto', ''])).toMatchObject(failed(64, 'A pattern is empty'));
  expect((await config('reset --dry-run')).stdout).toContain('Dry run: 4 changes');
  expect(await config('reset size mot+o nothing')).toEqual(
    done('Reset shop.size\nReset shop.motto\n', 'No setting matches nothing.\n'),
  );
  expect((await values())['shop.size_limit']).toBe(2);
  await apply({ size_limit: 1 });
  expect(await config('diff')).toEqual(done('', 'Secrets that were set are left out: shop.key\n'));
  await config('reset size_limit');
  expect((await config('describe size_limit')).stdout).toContain('built in default');
});

test('a source, a masked secret and a bad item are named', async () => {
  const { config } = await startShop({ env: { SHOP_TIMEOUT: '1m' } });
  expect((await config('describe timeout')).stdout).toMatch(
    /: STRING \(duration\)\n.*: environment \(SHOP_TIMEOUT\)\n/s,
  );
  expect(await config('apply -', { stdin: (await config('export')).stdout })).toMatchObject(
    failed(0, 'shop.key is a secret'),
  );
  expect(await config('get moto')).toMatchObject(failed(2, 'Did you mean shop.motto?'));
  const stdin = 'records:\n  servers:\n    - host: a\n    - host: b\n      port: high\n';
  for (const more of ['', '---\nrecords: {size: 2}\n']) {
    expect(await config('apply -', { stdin: stdin + more })).toMatchObject(
      failed(2, '<stdin>:5:7: shop.servers[1]["port"]: '),
    );
  }
});

test('completion knows collections, entries and versions', async () => {
  const { cli, apply } = await startShop();
  await apply({ motto: 'one' });
  for (const [line, words] of [
    ['add ', 'shop.origins\nshop.servers\nshop.limits\n'],
    ['remove shop.limits ', 'acme\n'],
    ['remove shop.origins ', 'a\nb\n'],
    ['history --record shop.m', 'shop.motto\n'],
    ['diff 0 ', '1\n'],
  ]) {
    expect((await cli(['--complete', 'config', ...line.split(' ')])).stdout).toBe(words);
  }
});

test.skipIf(!has('script'))(
  'a terminal gets marks, one hint to confirm, and a question before all is reset',
  async () => {
    const { onTerminal, config, values, folder } = await startShop();
    const pushed = await onTerminal(`apply ${folder.write('p.yaml', 'records: {size: 20}')} --confirm-within 2d`);
    expect(pushed.match(/config confirm[^"]*/g)).toEqual(['config confirm 1']);
    expect((await config('set size 3 --dry-run')).stdout).not.toContain('this is undone');
    await config('confirm');
    expect(await onTerminal('match size')).toMatch(
      /^shop.size: +20 +# changed, default 10\r\nshop.size_limit: +1\r\n$/,
    );
    expect(await onTerminal('export')).toContain('cannot restore them: shop.key');
    expect(await onTerminal("reset '.*'", 'n\n')).toContain('Nothing was reset.');
    expect((await values())['shop.size']).toBe(20);
    expect(await onTerminal('reset', 'y\n')).toMatch(/\[y\/N\].*Reset shop.size/s);
  },
);
