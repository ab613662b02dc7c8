import fs from 'node:fs';
import net from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { get, steadyLoad } from '../support/load.mjs';
import { cli, run, start, whenServing } from '../support/processes.mjs';
import { BIN, has, load, tempFolder } from '../support/project.mjs';
import { freePort } from '../support/wire.mjs';

const STOCK = '/etc/nginx';
const SITE = 'sites-available/default';
const init = (folder, from) => cli(['init', 'nginx', '--from', folder.at(from)], { cwd: folder.root });
const declared = (folder) => load('js-yaml').load(folder.read('sockctl.yaml'));
const site = (port, text) => `server { listen 127.0.0.1:${port}; return 200 "${text}"; }\n`;

test('init follows includes as nginx reads them, keeps odd paths as text, and overwrites nothing', async () => {
  const folder = tempFolder();
  const dir = 'a: {b}, #c';
  folder.write(
    `${dir}/main`,
    `# include no;\ninclude "x y.conf"; http { set $a "; include no;" \${b}#; include\nd/*.conf; }`,
  );
  folder.write(`${dir}/x y.conf`, 'include main; include records; include ../out; include */deep;');
  folder.write(`${dir}/d/one.conf`, "include 'sub/main.conf';");
  const { code, stderr } = await init(folder, `${dir}/main`);
  const at = (name) => ({ program: 'nginx', path: folder.at(`${dir}/${name}`) });
  expect([code, declared(folder).managed_files]).toEqual([
    0,
    {
      main: at('main'),
      x_y: at('x y.conf'),
      records_2: at('records'),
      d: { ...at('d'), folder: true, match: '*.conf' },
      main_2: at('sub/main.conf'),
    },
  ]);
  expect(stderr).toMatch(/deep is not managed.*out is not managed/s);
  expect(await cli(['serve', '--check', '--config', folder.at('sockctl.yaml')])).toMatchObject({ code: 0 });
  folder.write('sockctl.yaml', 'mine');
  expect(await init(folder, `${dir}/main`)).toMatchObject({ code: 2, stderr: expect.stringContaining('here already') });
  expect(folder.read('sockctl.yaml')).toBe('mine');
});

test('init gives the check the prefix under which it finds a relative pid file', async () => {
  const folder = tempFolder();
  folder.write('web/conf/nginx.conf', 'pid logs/nginx.pid;');
  folder.write('web/logs/nginx.pid', '');
  await init(folder, 'web/conf/nginx.conf');
  expect(declared(folder).programs.nginx.check.slice(-3)).toEqual(['{dir}/nginx.conf', '-p', folder.at('web')]);
});

/** Starts nginx on a copy of Debian's config, with a port, a pid file and logs of its own, and then the daemon. */
async function startDebian() {
  const folder = tempFolder();
  const port = await freePort();
  fs.cpSync(STOCK, folder.at('etc'), { recursive: true, verbatimSymlinks: true });
  fs.rmSync(folder.at('etc/sites-enabled/default'));
  fs.symlinkSync(folder.at(`etc/${SITE}`), folder.at('etc/sites-enabled/default'));
  const temp = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${folder.at('temp')};`,
  );
  const main = folder
    .read('etc/nginx.conf')
    .replaceAll(STOCK, folder.at('etc'))
    .replace(/\/run|\/var\/log\/nginx/g, folder.root)
    .replace('error.log', 'error.log notice')
    .replace('http {', `http { ${temp.join(' ')}`);
  folder.write('etc/nginx.conf', main);
  const stock = folder
    .read(`etc/${SITE}`)
    .replace('listen 80', `listen 127.0.0.1:${port}`)
    .replace(/listen \[::\]:80 .*/, '');
  const saying = (text) => stock.replace('try_files $uri $uri/ =404;', `return 200 "${text}";`);
  folder.write(`etc/${SITE}`, saying('stock'));
  expect(await run(['nginx', '-e', 'stderr', '-c', folder.at('etc/nginx.conf')])).toMatchObject({ code: 0 });
  await expect.poll(() => folder.exists('nginx.pid') && get(port)).toBe('200 stock');
  onTestFinished(() => folder.exists('nginx.pid') && process.kill(Number(folder.read('nginx.pid'))));
  expect(await init(folder, 'etc/nginx.conf')).toMatchObject({ code: 0, stderr: '' });
  const started = start([process.execPath, BIN, 'serve', '--config', folder.at('sockctl.yaml')]);
  const daemon = await whenServing(started, folder.at('run/admin.sock'));
  const push = (files, ...flags) =>
    daemon.cli(['config', 'apply', folder.write('push.yaml', JSON.stringify({ files })), ...flags]);
  const reloads = () => folder.read('error.log').split('(SIGHUP) received').length - 1;
  return { folder, port, daemon, push, saying, reloads, main };
}

async function takenPort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  onTestFinished(() => server.close());
  await expect.poll(() => server.listening).toBe(true);
  return server.address().port;
}

const failure = (words) => ({ code: 2, stderr: expect.stringContaining(words) });

describe.skipIf(!has('nginx') || !fs.existsSync(`${STOCK}/${SITE}`))("a copy of Debian's nginx", () => {
  test('takes good changes and a rollback, refuses a typo and a taken port, and drops no request', async () => {
    const { folder, port, daemon, push, saying, reloads, main } = await startDebian();
    const traffic = steadyLoad(port, '/');
    expect([folder.read('etc/nginx.conf'), folder.read(`etc/${SITE}`), reloads()]).toEqual([main, saying('stock'), 0]);
    expect(await daemon.cli(['server', 'health'])).toMatchObject({ code: 0 });

    const offline = ['--dry-run', '--offline', folder.at('sockctl.yaml')];
    expect(await push({ [SITE]: saying('new') }, ...offline)).toMatchObject({ code: 0 });
    for (const flags of [['--dry-run'], offline, []]) {
      for (const name of [SITE, 'conf_d/new.conf'])
        expect(await push({ [name]: 'lisen 80;' }, ...flags)).toMatchObject(failure('unknown directive "lisen"'));
    }
    expect(reloads()).toBe(0);

    const other = await freePort();
    expect(await push({ [SITE]: saying('new'), 'sites-enabled/blog': site(other, 'blog') })).toMatchObject({ code: 0 });
    expect([await get(port), await get(other), reloads()]).toEqual(['200 new', '200 blog', 1]);

    const refused = await push({ 'conf_d/shop.conf': site(await takenPort(), 'shop') });
    expect(refused).toMatchObject(failure('Address already in use); still could not bind()'));
    expect(folder.exists('etc/conf.d/shop.conf')).toBe(false);
    const { problem_details: problems } = (await daemon.call('get_server_status')).result.data;
    expect(problems).toEqual([]);

    expect(await daemon.cli(['config', 'rollback'])).toMatchObject({ code: 0 });
    expect([await get(port), folder.exists('etc/sites-enabled/blog')]).toEqual(['200 stock', false]);
    expect((await traffic.stop()).filter((answer) => !answer.startsWith('200 '))).toEqual([]);
  });

  test('says why a change needs a restart, and restarts an nginx that was started by hand', async () => {
    const { folder, port, push } = await startDebian();
    const zone = (key) => ({ 'conf_d/zone.conf': `limit_req_zone ${key} zone=one:1m rate=1r/s;` });
    expect(await push(zone('$uri'))).toMatchObject({ code: 0 });
    expect(await push(zone('$host'))).toMatchObject(failure('while previously it used the "$uri" key'));
    const pid = folder.read('nginx.pid');
    expect(await push(zone('$host'), '--restart')).toMatchObject({ code: 0 });
    expect(folder.read('nginx.pid')).not.toBe(pid);
    expect(await get(port)).toBe('200 stock');
    const refused = await push({ 'conf_d/shop.conf': site(await takenPort(), 'shop') }, '--restart');
    expect(refused).toMatchObject(failure('Address already in use'));
    expect(await get(port)).toBe('200 stock');
  });

  test('signals no nginx that runs on another config, and is unhealthy once nginx has stopped', async () => {
    const { folder, daemon, reloads } = await startDebian();
    const copy = tempFolder();
    copy.write('etc/nginx.conf', `pid ${folder.at('nginx.pid')}; events {}`);
    await init(copy, 'etc/nginx.conf');
    const started = start([process.execPath, BIN, 'serve', '--config', copy.at('sockctl.yaml')]);
    const second = await whenServing(started, copy.at('run/admin.sock'));
    const push = copy.write('push.yaml', JSON.stringify({ files: { main: `${copy.read('etc/nginx.conf')}\n` } }));
    expect(await second.cli(['config', 'apply', push])).toMatchObject(
      failure(`runs on ${folder.at('etc/nginx.conf')}`),
    );
    expect(reloads()).toBe(0);
    process.kill(Number(folder.read('nginx.pid')));
    await expect.poll(async () => (await daemon.cli(['server', 'health'])).stdout).toContain('nginx is not running');
  });
});
