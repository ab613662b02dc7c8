import { expect, test } from 'vitest';
import { HAS_ETCD, startEtcd } from '../support/etcd.mjs';
import { cli, start } from '../support/processes.mjs';
import { BIN, tempFolder } from '../support/project.mjs';

test.skipIf(!HAS_ETCD)('a followed secret stays out of etcd, and a member that leaves keeps its values', async () => {
  const etcd = await startEtcd();
  const folder = tempFolder();
  const sockctl = (line, stdin) => cli(['--socket', folder.at('shop.sock'), ...line.split(' ')], { stdin });
  const serve = async (more) => {
    const config = {
      rpc: { unix: { sock_path_name: folder.at('shop.sock') } },
      state_dir: folder.at('state'),
      follow: true,
      record_definitions: {
        'shop.size': { type: 'int', default: 10 },
        'shop.key': { type: 'string', secret: true, env: 'SHOP_KEY' },
      },
      managed_files: { page: { path: folder.at('page'), template: folder.at('page.liquid') } },
      ...more,
    };
    const argv = [process.execPath, BIN, 'serve', '--config', folder.write('sockctl.yaml', JSON.stringify(config))];
    const daemon = start(argv, { env: { SHOP_KEY_FILE: folder.at('key') } });
    expect(await sockctl('server wait'), daemon.output.stderr).toMatchObject({ code: 0 });
    return daemon;
  };
  folder.write('page.liquid', '{{ records["shop.size"] }} {{ records["shop.key"] | quote }}');
  folder.write('key', 'hunter22\n');
  const daemon = await serve({ fleet: { name: 'shop', member: 'a', etcd: { endpoints: etcd.endpoints } } });
  expect(await sockctl('fleet status --wait 1')).toMatchObject({ code: 0 });
  expect(await sockctl('fleet apply -', 'records: {shop.size: 20}')).toMatchObject({ code: 0 });
  folder.write('key', 'swordfish\n');
  await expect.poll(() => folder.read('page')).toBe('20 "swordfish"');
  expect((await sockctl('fleet status')).stdout).toContain('1 in_sync');
  const { stdout } = await etcd.ctl('get', '--prefix', '/sockctl/shop/');
  expect(stdout).toContain('shop.size');
  expect(stdout).not.toMatch(/hunter22|swordfish/);

  await daemon.stop('SIGTERM');
  await serve({});
  await etcd.ctl('del', '--prefix', '/sockctl/shop/');
  expect((await etcd.ctl('get', '--prefix', '')).stdout).toBe('');
  expect((await sockctl('config get shop.size')).stdout).toContain('20');
});
