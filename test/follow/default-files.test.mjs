import fs from 'node:fs';
import { expect, test, vi } from 'vitest';
import { MODES, startPlane } from '../support/plane.mjs';
import { onTestFinished, tempFolder } from '../support/project.mjs';
import { inEach, startService } from '../support/shared.mjs';

/** Swaps the `..data` link, as the kubelet does. */
function mount(folder, text) {
  const data = fs.mkdtempSync(folder.at('..version'));
  fs.writeFileSync(`${data}/key`, `${text}\n`);
  fs.symlinkSync(data, folder.at('..next'));
  fs.renameSync(folder.at('..next'), folder.at('..data'));
}

function secretFolder() {
  const folder = tempFolder();
  mount(folder, 'old-secret');
  fs.symlinkSync('..data/key', folder.at('key'));
  folder.write('x.liquid', '{{ records["shop.key"] }} {{ records["shop.size"] }}');
  return folder;
}

const filesIn = (folder, more) => ({ x: { path: folder.at('x.conf'), template: folder.at('x.liquid'), ...more } });

async function start({ record, file, ...options } = {}) {
  const folder = secretFolder();
  vi.stubEnv('SHOP_KEY_FILE', folder.at('key'));
  onTestFinished(() => vi.unstubAllEnvs());
  const all = { folder, stateDir: folder.at('state'), managedFiles: filesIn(folder, file), ...options };
  const service = await startPlane(all, ({ records }) => ({
    key: records.string('shop.key', { env: 'SHOP_KEY', secret: true, pattern: '[a-z-]*', ...record }),
    size: records.int('shop.size', { default: 1 }),
  }));
  const { config } = service.plane;
  return {
    ...service,
    config,
    rotate(text) {
      mount(folder, text);
      return config.reload();
    },
    rendered: () => fs.readFileSync(folder.at('x.conf'), 'utf8'),
    problems: () => (config.status().problemDetails ?? []).map(({ kind, subject }) => `${kind} ${subject}`),
  };
}

test('a reload takes a new secret as no version, and nothing stores it or brings the old one back', async () => {
  const { config, key, rotate, rendered, folder, plane, log } = await start();
  const seen = [];
  key.onChange((...values) => seen.push(values));
  await config.commit({ records: { key: 'typed' } });
  await config.commit({ reset: ['key'], records: { size: 2 } });
  const result = await rotate('new-secret');
  expect(result).toMatchObject({ version: 2, changes: [], notes: ['shop.key was read anew from SHOP_KEY_FILE.'] });
  expect([seen.at(-1), rendered()]).toEqual([['new-secret', 'old-secret'], 'new-secret 2']);
  await config.rollback(0);
  expect([key.value, rendered()]).toEqual(['new-secret', 'new-secret 1']);
  await config.commit({ records: { key: 'typed' }, comment: 'old-secret new-secret' });
  expect(config.history(1)[0].comment).toBe('******** ********');
  expect((await rotate('third-secret')).notes).toEqual([expect.stringContaining('a stored value overrides it')]);
  expect(rendered()).toBe('typed 1');
  await config.revert(4);
  expect([key.value, rendered()]).toEqual(['third-secret', 'third-secret 1']);
  await plane.close();
  const files = fs.readdirSync(folder.at('state'), { recursive: true }).map((name) => folder.at(`state/${name}`));
  const state = files.filter((one) => fs.statSync(one).isFile()).map((one) => fs.readFileSync(one, 'utf8'));
  expect(state.join()).toContain('typed');
  expect(state.join() + JSON.stringify(log)).not.toMatch(/(old|new|third)-secret/);
});

test.for([
  ['a bad value', (folder) => mount(folder, 'BAD'), /must match/],
  ['an empty file', (folder) => mount(folder, ''), /is empty/],
  ['a missing file', (folder) => fs.rmSync(folder.at('..data')), /ENOENT/],
  ['a value against a rule', (folder) => mount(folder, 'ruled-out'), /Not \*{8}/],
  ['a value that fails the check', (folder) => mount(folder, 'unfit'), /check failed/],
])('%s is a problem until it is mended, and the old value stays', async ([, spoil, message]) => {
  const file = { check: ['sh', '-c', '! grep unfit "$0"', '{file}'] };
  const { plane, config, key, folder, rotate, rendered, problems } = await start({ file });
  plane.records.rule((next) => next(key) === 'ruled-out' && `Not ${next(key)}.`);
  spoil(folder);
  expect((await config.reload()).notes).toEqual([expect.stringMatching(message)]);
  await config.commit({ records: { size: 2 } });
  expect([key.value, rendered(), problems()]).toEqual(['old-secret', 'old-secret 2', ['source_refused shop.key']]);
  await rotate('new-secret');
  expect([rendered(), problems()]).toEqual(['new-secret 2', []]);
});

test('a hook that fails undoes nothing, and is tried again', async () => {
  const { key, rotate, rendered, problems } = await start();
  const hook = vi.fn().mockRejectedValueOnce(new Error('down'));
  key.onChange(hook);
  await rotate('new-secret');
  expect([key.value, rendered(), problems()]).toEqual([
    'new-secret',
    'new-secret 1',
    ['apply_failed shop.key: onChange'],
  ]);
  await expect.poll(problems).toEqual([]);
  expect(hook).toHaveBeenLastCalledWith('new-secret', 'old-secret');
});

test('an apply that fails is tried again, and neither a failed push nor a deadline brings the old secret back', async () => {
  const down = tempFolder().at('down');
  const { config, key, rotate, rendered, problems } = await start({ file: { apply: ['test', '!', '-e', down] } });
  fs.writeFileSync(down, '');
  await expect(rotate('new-secret')).rejects.toThrow(/apply/);
  expect(problems()).toEqual(['apply_failed x']);
  await expect(config.commit({ records: { size: 2 } })).rejects.toThrow(/apply/);
  expect([key.value, rendered()]).toEqual(['new-secret', 'new-secret 1']);
  fs.rmSync(down);
  await expect.poll(problems).toEqual([]);
  await config.commit({ records: { key: 'typed' }, confirmWithin: 0.05 });
  await expect.poll(rendered).toBe('new-secret 1');
});

test('a restart record waits', async () => {
  const { key, rotate, rendered, problems } = await start({ record: { update: 'restart' } });
  expect((await rotate('new-secret')).notes).toEqual([expect.stringContaining('waits for a restart')]);
  expect([key.value, rendered(), problems()]).toEqual(['old-secret', 'old-secret 1', ['restart_required shop.key']]);
});

test('a held file is left as it is until its release', async () => {
  const { config, key, rotate, rendered, problems } = await start();
  await config.hold({ names: ['x'], reason: 'by hand' });
  await rotate('new-secret');
  expect([key.value, rendered(), problems()]).toEqual(['new-secret', 'old-secret 1', ['held x']]);
  await config.release({ names: ['x'] });
  expect([rendered(), problems()]).toEqual(['new-secret 1', []]);
});

test.for(MODES)('a lookup shows the new default, with %o', async (mode) => {
  const { rotate, call } = await start({ ...mode, record: { secret: false } });
  await rotate('other');
  const lookUp = async () => (await call('admin_lookup_records', [{ record_name: 'shop.key' }])).result.recordList[0];
  await expect.poll(lookUp).toMatchObject({ record: { current_value: 'other', default_value: 'other' } });
});

test('follow takes a secret during a trial, for a late record too, and the undo keeps it', async () => {
  const { plane, config, key, folder, rendered } = await start({ follow: true });
  vi.stubEnv('LATE_FILE', folder.write('late', 'one'));
  const late = plane.records.string('shop.late', { env: 'LATE' });
  await config.commit({ records: { size: 2 }, confirmWithin: 600 });
  mount(folder, 'new-secret');
  await expect.poll(rendered).toBe('new-secret 2');
  folder.write('late', 'two');
  await expect.poll(() => late.value).toBe('two');
  await config.rollback();
  expect([key.value, rendered()]).toEqual(['new-secret', 'new-secret 1']);
});

test.for([true, false])('every process of a shared service takes it, with follow %s', async (follow) => {
  const folder = secretFolder();
  const declare = ({ plane: { records } }) => {
    records.string('shop.key', { env: 'SHOP_KEY', secret: true, pattern: '[a-z-]*' });
  };
  const options = { follow, declare, managedFiles: filesIn(folder), env: { SHOP_KEY_FILE: folder.at('key') } };
  const { processes, call } = await startService(2, options, folder);
  const keys = () => inEach(processes, ({ plane }) => plane.records.get('shop.key').value);
  mount(folder, 'new-secret');
  if (!follow) await call('admin_config_reload', {});
  await expect.poll(keys).toEqual(['new-secret', 'new-secret']);
  await expect.poll(() => fs.readFileSync(folder.at('x.conf'), 'utf8')).toBe('new-secret 10');
  fs.rmSync(folder.at('..data'));
  if (!follow) await call('admin_config_reload', {});
  const problems = () => processes[0].run(({ plane }) => plane.config.status().problems.join());
  await expect.poll(problems).toContain(`Process ${processes[1].pid}: shop.key`);
});
