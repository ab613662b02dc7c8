import fs from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { MODES, startPlane } from '../support/plane.mjs';
import { cli as runCli } from '../support/processes.mjs';
import { tempFolder } from '../support/project.mjs';
import { connect, detailOf, freePort } from '../support/wire.mjs';

const TEMPLATE = 'size={{ records["shop.size"] }}\n';

/** A program whose check refuses the word "typo", and whose apply adds a line to `applied`. */
async function startWeb({ folder = tempFolder(), ...options } = {}) {
  if (!folder.exists('web')) {
    folder.write('web/main.conf', '#> kept\nmain\n');
    folder.write('web/sites/a.conf', 'a\n');
    folder.write('env.liquid', TEMPLATE);
  }
  const commands = { check: ['sh', '-c', '! grep -r typo {dir}'], apply: ['sh', '-c', 'echo >> applied'] };
  const started = await startPlane(
    {
      folder,
      stateDir: folder.at('state'),
      programs: { web: { onDrift: 'refuse', cwd: folder.root, dir: folder.at('web'), ...commands } },
      managedFiles: {
        main: { program: 'web', path: folder.at('web/main.conf') },
        sites: { program: 'web', path: folder.at('web/sites'), folder: true, match: '*.conf' },
        env: { program: 'web', path: folder.at('web/env'), template: folder.at('env.liquid') },
      },
      ...options,
    },
    ({ records }) => {
      records.int('shop.size', { default: 10 });
      records.list('shop.ports', { items: { type: 'integer' }, default: [] });
      records.string('shop.key', { default: 'first-secret', secret: true });
    },
  );
  const cli = (words, env) =>
    runCli(['config', ...words.split(' ')], {
      cwd: folder.root,
      env: { SOCKCTL_SOCKET: started.socket, TMPDIR: folder.root, ...env },
    });
  const edit = (words, script) => {
    folder.write('editor', script);
    return cli(`edit --file ${words}`, { VISUAL: 'sh editor' });
  };
  return { ...started, config: started.plane.config, cli, edit };
}

test('a refused edit reopens the editor with the reason, and the notice never reaches the file', async () => {
  const { folder, edit, config } = await startWeb();
  const result = await edit(
    'main -m mended',
    'if grep -q "^#> .*check failed" "$1"; then sed -i s/^typo/good/ "$1"; else echo typo >> "$1"; fi',
  );
  expect([result.code, folder.read('web/main.conf')]).toEqual([0, '#> kept\nmain\ngood\n']);
  expect(config.history(1)).toMatchObject([{ comment: 'mended', changes: [{ name: 'file:main' }] }]);
});

test('a new file of a folder and a template can be edited, and a wrong name opens no editor', async () => {
  const { folder, edit } = await startWeb();
  await edit('sites/b.conf', 'echo b > "$1"');
  await edit('env', 'sed -i s/^size/SIZE/ "$1"');
  expect(['web/sites/b.conf', 'web/env', 'env.liquid'].map((name) => folder.read(name))).toEqual([
    'b\n',
    'SIZE=10\n',
    TEMPLATE,
  ]);
  expect((await edit('mian', 'touch opened')).stderr).toContain('main');
  expect(folder.exists('opened')).toBe(false);
});

test('adopt checks and applies an edit, an unknown file and a removal, and a rollback undoes it', async () => {
  const { folder, cli, config } = await startWeb();
  folder.write('web/main.conf', 'typo');
  expect((await cli('adopt main')).stderr).toContain('check failed');
  folder.write('web/main.conf', 'by hand');
  fs.renameSync(folder.at('web/sites/a.conf'), folder.at('web/sites/b.conf'));
  folder.write('applied', '');
  expect((await cli('adopt main sites/a.conf sites/b.conf')).code).toBe(0);
  expect([await config.drift(), folder.read('applied')]).toEqual([[], '\n']);
  expect(await config.contents()).toEqual({ main: 'by hand', 'sites/b.conf': 'a\n' });
  await config.rollback();
  expect([folder.read('web/main.conf'), folder.read('web/sites/a.conf')]).toEqual(['#> kept\nmain\n', 'a\n']);
  await expect(config.commit({ adopt: ['env', 'sites/c.conf'] })).rejects.toThrow(/template.*does not exist/s);
});

test.each(['set size 11', 'add ports 80', 'rollback', 'revert 3', 'apply push.yaml'])(
  'config %s --force overwrites an edit only in the file that it changes',
  async (words) => {
    const { folder, cli, config } = await startWeb();
    await config.commit({ templates: { env: TEMPLATE } });
    await config.commit({ records: { size: 9 } });
    await config.commit({ templates: { env: '{{ records["shop.size"] }} {{ records["shop.ports"].size }}' } });
    folder.write('push.yaml', 'templates: {env: new}');
    for (const name of ['env', 'main.conf']) folder.write(`web/${name}`, 'by hand');
    expect((await cli(words)).stderr).toContain('was changed by hand');
    expect((await cli(`${words} --force`)).code).toBe(0);
    expect((await config.drift()).map(({ name }) => name)).toEqual(['main']);
  },
);

test.each(MODES)('a pushed template is exported, and lasts until the one on disk changes (%o)', async (mode) => {
  const { folder, cli, plane } = await startWeb(mode);
  folder.write('next.liquid', 'next={{ records["shop.size"] }}\n');
  folder.write('push.yaml', 'templates:\n  env: { from: next.liquid }\nrecords: { size: 3 }\n');
  expect((await cli('apply push.yaml')).stdout).toContain('file:env: next=3');
  folder.write('export.yaml', (await cli('export --files')).stdout);
  expect(folder.read('export.yaml')).toMatch(/templates:\n {2}env: .*\s*next=/);
  expect((await cli('apply export.yaml --exit-code')).code).toBe(0);
  await plane.close();
  const second = await startWeb({ folder, ...mode });
  expect(folder.read('web/env')).toBe('next=3\n');
  await second.plane.close();
  folder.write('env.liquid', 'disk\n');
  await startWeb({ folder, ...mode });
  expect(folder.read('web/env')).toBe('disk\n');
});

test('a pushed template is vetted, with its place, and shows no secret', async () => {
  const { config } = await startWeb();
  const push = (templates) => config.commit({ templates, dryRun: true });
  await expect(push({ env: '\n{{ records["shop.sise"] }}' })).rejects.toThrow(/env\.liquid:2/);
  await expect(push({ env: '{% include "main.conf" %}' })).rejects.toThrow('include');
  await expect(push({ env: { from: 'env.liquid' } })).rejects.toThrow('must be text');
  await expect(push({ main: 'x' })).rejects.toThrow('has no template');
  expect(JSON.stringify(await push({ env: '{{ records["shop.key"] | quote }}' }))).not.toContain('first-secret');
});

test.each(MODES)('a caller with write access can neither push a template nor try one (%o)', async (mode) => {
  const port = await freePort();
  const { folder } = await startWeb({ ...mode, listeners: [{ dialect: 'jsonrpc2', port, anonymous: 'write' }] });
  const { call: ask } = await connect({ host: '127.0.0.1', port });
  for (const dry_run of [true, false])
    expect(detailOf(await ask('admin_config_apply', { templates: { env: 'x' }, dry_run }))).toContain('only root');
  for (const configs of [{ env: 'x' }, { templates: { env: 'x' } }]) await ask('admin_config_reload', { configs });
  expect(Object.keys((await ask('admin_config_get_files')).result)).toEqual(['files']);
  expect(folder.read('web/env')).toBe('size=10\n');
});

test.each([false, true])('a dry run of a reload shows an edit or its refusal (follow: %s)', async (follow) => {
  const { folder, cli, config } = await startWeb({ follow });
  folder.write('env.liquid', 'typo\n');
  await expect(config.reload({ dryRun: true })).rejects.toThrow('check failed');
  expect(folder.read('web/env')).toBe('size=10\n');
  if (follow) return expect(config.reload({ confirmWithin: 60 })).rejects.toThrow('follows its files');
  folder.write('env.liquid', 'edited\n');
  expect((await cli('reload --dry-run')).stdout).toMatch(/env: edited\nDry run: 1 change to version 1/);
  expect([config.version, folder.read('web/env')]).toEqual([1, 'size=10\n']);
});

test('a dry run of a reload takes no new value from a _FILE variable', async () => {
  const folder = tempFolder();
  folder.write('motto', 'old');
  vi.stubEnv('SHOP_MOTTO_FILE', folder.at('motto'));
  onTestFinished(() => vi.unstubAllEnvs());
  const { plane, motto } = await startPlane({ folder }, ({ records }) => ({
    motto: records.string('shop.motto', { default: '', env: 'SHOP_MOTTO' }),
  }));
  folder.write('motto', 'new');
  await plane.config.reload({ dryRun: true });
  expect(motto.value).toBe('old');
  await plane.config.reload();
  expect(motto.value).toBe('new');
});

test('a reload that is not confirmed is undone, and a restart does not bring it back', async () => {
  const { folder, cli, plane, config } = await startWeb();
  folder.write('env.liquid', 'edited\n');
  expect((await cli('reload --confirm-within 200ms')).stdout).toContain('sockctl config confirm');
  await expect.poll(() => config.version).toBe(3);
  await plane.close();
  const again = await startWeb({ folder });
  expect(folder.read('web/env')).toBe('size=10\n');
  await again.config.reload({ confirmWithin: 60 });
  await again.config.confirm();
  expect([folder.read('web/env'), again.config.status().confirmBy]).toEqual(['edited\n', undefined]);
});

test('a service that follows its templates refuses a pushed one', async () => {
  const { config, edit } = await startWeb({ follow: true });
  await expect(config.commit({ templates: { env: 'x' } })).rejects.toThrow('follows its templates');
  expect((await edit('env', 'false')).stderr).toContain('does not follow');
});
