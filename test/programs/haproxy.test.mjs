import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { expect, test, vi } from 'vitest';
import { get, steadyLoad } from '../support/load.mjs';
import { startPlane } from '../support/plane.mjs';
import { cli, run, start } from '../support/processes.mjs';
import { has, IS_ROOT, onTestFinished, tempFolder } from '../support/project.mjs';
import { freePort } from '../support/wire.mjs';

const withHaproxy = test.skipIf(!has('haproxy') && !process.env.CI);
const until = (condition) => vi.waitFor(condition, { timeout: 20_000 });
/** No systemd runs in the tests, so the first is the command line of Debian's unit. */
const STARTS = {
  "Debian's unit": (at) => ['-Ws', '-f', at('etc/haproxy.cfg'), '-p', at('pid'), '-S', at('master.sock')],
  'a master with no socket': () => ['-W', '-D', '-f', 'etc/haproxy.cfg', '-p', 'pid'],
  'a daemon': () => ['-D', '-f', 'etc/haproxy.cfg', '-p', 'pid'],
};

/** A copy of Debian's config, with its paths moved and a site added. */
async function stockHaproxy(how) {
  const [folder, port] = [tempFolder(), await freePort()];
  fs.cpSync('/etc/haproxy', folder.at('etc'), { recursive: true });
  fs.mkdirSync(folder.at('jail'));
  const stock = folder
    .read('etc/haproxy.cfg')
    .replaceAll('/etc/haproxy', folder.at('etc'))
    .replace('/run/haproxy/admin', folder.at('stats'))
    .replace('/var/lib/haproxy', folder.at('jail'))
    .replace(IS_ROOT ? /^\tlog \/dev.*/gm : /^\t(log \/dev|chroot|user|group).*/gm, '');
  const site = (text, more = '') =>
    `${stock}\nfrontend web\n bind 127.0.0.1:${port}\n http-request return content-type text/plain string ${text}\n${more}`;
  const config = folder.write('etc/haproxy.cfg', site('one'));
  if (how) {
    const argv = ['sh', '-c', 'exec haproxy "$@" >log 2>&1', 'sh', ...STARTS[how](folder.at)];
    start(argv, { cwd: folder.root });
    onTestFinished(async () => {
      await run(['sh', '-c', 'kill "$(cat pid)"'], { cwd: folder.root });
      await until(async () => expect(await get(port)).toMatch('lost'));
    });
    await until(async () => expect(await get(port)).toBe('200 one'));
  }
  const { plane } = await startPlane({
    folder,
    stateDir: folder.at('state'),
    programs: { haproxy: { preset: 'haproxy', config, onDrift: 'refuse' } },
    managedFiles: { main: { program: 'haproxy', path: config } },
  });
  return { folder, port, site, plane, push: (main, more) => plane.config.commit({ files: { main }, ...more }) };
}

async function takenPort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return server.address().port;
}

withHaproxy.each(Object.keys(STARTS))('%s takes a change and a rollback, and outlasts bad ones', async (how) => {
  const { folder, port, site, plane, push } = await stockHaproxy(how);
  const load = steadyLoad(port);
  onTestFinished(load.stop);
  await push(site('two'));
  expect(await get(port)).toBe('200 two');
  await expect(push(site('x', ' bnid :1\n'), { dryRun: true })).rejects.toThrow("unknown keyword 'bnid'");
  await expect(push(site('x', ` bind 127.0.0.1:${await takenPort()}\n`))).rejects.toThrow('Address already in use');
  expect([folder.read('etc/haproxy.cfg'), await get(port)]).toEqual([site('two'), '200 two']);
  await plane.config.rollback();
  expect(await get(port)).toBe('200 one');
  // A daemon hands over no sockets, so the kernel may reset a connection that the old one had yet to accept.
  const allowed = how === 'a daemon' ? /^200 (one|two)|ECONNRESET/ : /^200 (one|two)/;
  expect((await load.stop()).filter((answer) => !allowed.test(answer))).toEqual([]);
});

withHaproxy.each(["Debian's unit", 'a daemon'])('%s fails a reload in its own words', async (how) => {
  const { port, site, push } = await stockHaproxy(how);
  await expect(push(site('x', ' bind /no/such/folder/web.sock\n'))).rejects.toThrow(/ALERT.*cannot bind UNIX socket/);
  expect(await get(port)).toBe('200 one');
});

withHaproxy.runIf(IS_ROOT).each(Object.keys(STARTS).slice(1))('%s that dies is started again', async (how) => {
  const { folder, port, site, push } = await stockHaproxy(how);
  await expect(push(site('x').replace(folder.at('jail'), folder.at('absent')))).rejects.toThrow(/HAProxy (died|did)/);
  expect(await get(port)).toBe('200 one');
});

withHaproxy('an HAProxy on another config is left alone, and none is started', async () => {
  const other = await stockHaproxy('a daemon');
  const pid = other.folder.read('pid');
  const { folder, site, push } = await stockHaproxy();
  folder.write('pid', pid);
  await expect(push(site('two'))).rejects.toThrow('No HAProxy runs on');
  expect([other.folder.read('pid'), await get(other.port)]).toEqual([pid, '200 one']);
  await cli(['init', 'haproxy', '--from', 'etc/haproxy.cfg'], { cwd: folder.root });
  expect(folder.read('sockctl.yaml')).toMatch(/preset: haproxy.*main: .*etc.haproxy.cfg/s);
});
