import { createControlPlane } from 'sockctl';
import { expect, test } from 'vitest';
import { bakery, FOLLOWING } from '../support/bake.mjs';
import { startDaemon } from '../support/processes.mjs';

async function startShop(options) {
  const shop = bakery({ ...FOLLOWING, ...options });
  const refusal = async () =>
    (await shop.status()).problem_details.find(({ kind }) => kind === 'source_refused')?.message;
  return { ...shop, refusal, first: await shop.start() };
}

test('bake needs follow, and a time with a unit', () => {
  expect(() => createControlPlane({ socket: false, bake: '30s' })).toThrow('bake needs follow');
  for (const bake of [30, '0s', 'soon', null])
    expect(() => createControlPlane({ socket: false, follow: true, bake })).toThrow('such as 30s');
});

test('the first configuration is not baked, a change shows no drift, and the newest content waits', async () => {
  const shop = await startShop({ bake: '3s' });
  expect([await shop.size(), await shop.kinds()]).toEqual([20, []]);
  shop.write({ size: 30 });
  await shop.baking(2);
  shop.write({ size: 40 });
  expect(await shop.kinds()).toEqual(['on_trial']);
  await expect.poll(shop.latest).toMatchObject({ version: 3, baked: true });
  expect((await shop.ask('admin_config_history')).versions[1]).toMatchObject({ version: 2, baked: true });
  expect([await shop.size(), await shop.kinds()]).toEqual([40, []]);
});

test('a change made while it was stopped is baked, and after a failed check it is tried again later', async () => {
  const shop = await startShop({ bake: '2s' });
  await shop.first.stop();
  shop.write({ size: 400, port: 81 });
  await shop.start();
  await expect.poll(shop.refusal).toMatch(/database failed.*will be tried again/s);
  expect([await shop.size(), shop.folder.read('declared')]).toEqual([20, '20\n20\n']);
  shop.folder.write('harmless', '');
  await expect.poll(shop.latest, { timeout: 40_000 }).toMatchObject({ version: 4, baked: true });
  const [retry, undo] = (await shop.ask('admin_config_history')).versions;
  expect(Date.parse(retry.time) - Date.parse(undo.time)).toBeGreaterThan(5000);
  expect([await shop.size(), await shop.kinds()]).toEqual([400, []]);
}, 60_000);

test.each([402, 403])('a size of %i, which kills it, is not tried again until the file changes', async (size) => {
  const shop = await startShop();
  shop.write({ size });
  await shop.first.ended;
  await (await shop.start()).stop();
  await shop.start();
  expect(await shop.refusal()).toMatch(/ended or hung.*config reload/s);
  expect([await shop.size(), shop.folder.read('declared')]).toEqual([20, '20\n20\n20\n']);
  shop.write({ size: 30 });
  await expect.poll(shop.size).toBe(30);
  expect(await shop.kinds()).toEqual(['on_trial']);
});

test('a stall that ends in a clean close still counts', async () => {
  const shop = await startShop();
  shop.write({ size: 401 });
  await expect.poll(() => shop.folder.read('stalling')).toBe('');
  await shop.first.stop();
  await shop.start();
  expect(await shop.refusal()).toContain('stalled');
});

test('after a stall a reload bakes it again, and the undo leaves nothing for the end of a hold', async () => {
  const shop = await startShop({ bake: '2s' });
  await shop.sockctl('config hold tags -m why').ended;
  shop.write({ size: 401, tags: ['new'] });
  await expect.poll(shop.refusal).toContain('stalled');
  expect(await shop.kinds()).toEqual(['source_refused']);
  await shop.sockctl('config release tags').ended;
  expect(await shop.values()).toMatchObject({ 'shop.size': 20, 'shop.tags': [] });
  expect(await shop.sockctl('config reload').ended).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('is kept'),
  });
  expect([await shop.size(), await shop.kinds()]).toEqual([401, []]);
});

test('it is tried again after a clean close and after an operator has made a change, but not after its rollback', async () => {
  const shop = await startShop();
  shop.write({ size: 30, tags: ['new'] });
  await shop.baking(2);
  await shop.first.stop();
  await shop.start();
  await shop.baking(4);
  await shop.ask('admin_config_add', { record_name: 'tags', item: 'mine' });
  expect((await shop.ask('admin_config_export', { version: 6 })).records).toMatchObject({
    'shop.size': 20,
    'shop.tags': ['mine'],
  });
  await shop.baking(7);
  await shop.ask('admin_config_rollback');
  expect(await shop.refusal()).toContain('An operator rolled it back');
});

test('in a shared service a follower undoes what killed the leader, and a new process does not take it', async () => {
  const shop = await startShop({ shared: true });
  await shop.start();
  shop.write({ size: 30 });
  await shop.baking(2);
  await shop.first.stop('SIGKILL');
  await expect.poll(shop.refusal).toContain('ended or hung');
  await shop.start();
  expect([await shop.size(), shop.folder.read('declared')]).toEqual([20, '20\n20\n20\n']);
});

test('the daemon bakes a template, and never a NAME_FILE', async () => {
  const shop = bakery();
  const { folder } = shop;
  folder.write('site.liquid', 'one {{ records["shop.key"] | quote }}');
  const config = {
    follow: true,
    bake: '10m',
    record_definitions: { 'shop.key': { type: 'string', default: '', secret: true, env: 'KEY' } },
    managed_files: {
      site: { path: 'site.conf', template: 'site.liquid', verify: ['test', '!', '-e', 'sick'], timeout_ms: 1000 },
    },
  };
  await startDaemon(config, { folder, env: { KEY_FILE: folder.write('key', 'first-key') } });
  folder.write('key', 'second-key');
  await expect.poll(() => folder.read('site.conf')).toMatch(/^one .second-key/);
  const { config_version, bake } = await shop.status();
  expect(bake).toBeUndefined();
  folder.write('site.liquid', 'two');
  await shop.baking(Number(config_version) + 1);
  folder.write('sick', '');
  await expect.poll(shop.kinds).toContain('source_refused');
  expect(folder.read('site.conf')).toMatch(/^one .second-key/);
});
