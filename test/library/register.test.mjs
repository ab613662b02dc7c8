import fs from 'node:fs';
import path from 'node:path';
import { describe, test, vi } from 'vitest';
import { cli, start } from '../support/processes.mjs';
import { BIN, cleaningUpWith, has, IS_ROOT, onTestFinished, ROOT, tempFolder } from '../support/project.mjs';
import { call } from '../support/wire.mjs';

const NODE = process.execPath;
const IMPORT = [NODE, '--import', 'sockctl/register'];
const REQUIRE = [NODE, '--require', 'sockctl/register'];
const INHERITED = { NODE_OPTIONS: '--import sockctl/register' };
const IDLE = 'console.log(process.pid); setInterval(() => {}, 1000);';
const SPIN = 'function spin() { for (;;) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20); }';

/** A project that has the package installed, and a list of services of its own. */
function project(files) {
  const folder = tempFolder();
  for (const [name, text] of Object.entries(files)) folder.write(name, text);
  fs.mkdirSync(folder.at('node_modules'));
  fs.symlinkSync(ROOT, folder.at('node_modules/sockctl'));
  const own = { SOCKCTL_REGISTRY: folder.at('list'), XDG_RUNTIME_DIR: folder.root };
  const sockctl = (...args) => cli(args, { env: own });
  const list = async () => JSON.parse((await sockctl('ls', '--format', 'json')).stdout).services;
  return {
    folder,
    sockctl,
    list,
    socket: folder.at('admin.sock'),
    pidOf: async (...args) => Number(/"pid": "(\d+)"/.exec((await sockctl('server', 'status', ...args)).stdout)?.[1]),
    /** Its whole process group is killed when the test ends. */
    start(argv, env) {
      const started = start(argv, { cwd: folder.root, detached: true, env: { ...own, ...env } });
      onTestFinished(() => {
        try {
          process.kill(-started.child.pid, 'SIGKILL');
        } catch {
          // They have all ended.
        }
      });
      return started;
    },
    async listed(count) {
      const whenAll = async () => {
        const services = await list();
        return services.length === count && services;
      };
      return vi.waitUntil(whenAll, { timeout: 40_000, interval: 200 });
    },
  };
}

const pidAt = async (socket) => Number((await call(socket, 'get_server_status').catch(() => {}))?.result.data.pid);
const scoped =
  (work) =>
  (...args) =>
    cleaningUpWith(args.at(-1).onTestFinished, () => work(...args));

describe.concurrent('sockctl/register', () => {
  test(
    'gives an app a socket that looks at it and claims no change',
    scoped(async ({ expect }) => {
      const { start, listed, sockctl, pidOf, folder } = project({ 'shop.js': IDLE });
      const app = start([...IMPORT, ...REQUIRE.slice(1), 'shop.js'], { SOCKCTL_SOCKET: folder.at('own.sock') });
      const [{ name, pids, socket }] = await listed(1);
      expect([name, pids, folder.exists('own.sock')]).toEqual(['shop', [app.child.pid], false]);
      expect(await pidOf()).toBe(app.child.pid);
      expect((await sockctl('server', 'health')).stderr).toContain('--service shop');
      const { result } = await call(socket, 'get_metrics_text');
      for (const metric of ['cpu_seconds_total', 'resident_memory_bytes', 'event_loop_delay_seconds'])
        expect(JSON.stringify(result)).toMatch(new RegExp(`\\\\nprocess_${metric} \\d`));
      expect(app.output).toEqual({ stdout: `${app.child.pid}\n`, stderr: '' });

      const drain = await sockctl('server', 'drain', '--service', 'shop');
      expect(drain).toMatchObject({ stdout: '', stderr: expect.stringContaining('only looks at the app') });
      const down = await call(socket, 'admin_host_set_status', { operation: 'down', host: ['db'] });
      expect(down.error.data[0].message).toContain('only looks at the app');
      expect((await app.stop('SIGTERM')).code).toBe('SIGTERM');
    }),
  );

  test.for([[IMPORT], [REQUIRE]])(
    'reaches an app whose first tick never ends (%#)',
    scoped(async ([node], { expect }) => {
      const { start, listed, socket } = project({ 'app.js': `${SPIN} spin();` });
      start([...node, 'app.js'], { SOCKCTL_REGISTER_SOCKET: socket });
      expect(await listed(1)).toMatchObject([{ socket }]);
      const backtrace = async () => JSON.stringify(await call(socket, 'get_server_backtrace'));
      await expect.poll(backtrace).toContain('"spin"');
    }),
  );

  test(
    'lets a script end as it would, and leaves no file',
    scoped(async ({ expect }) => {
      const { start, folder, socket } = project({
        'short.js': 'process.exitCode = 3; console.log(process.getActiveResourcesInfo().includes("MessagePort"));',
        'waits.js': `(function wait() { if (!require('fs').existsSync('admin.sock')) setTimeout(wait, 10); })();`,
      });
      fs.mkdirSync(folder.at('list/.Ab3xYz'), { recursive: true, mode: 0o700 });
      fs.utimesSync(folder.at('list/.Ab3xYz'), 0, 0);
      expect(await start([...REQUIRE, 'short.js']).ended).toEqual({ code: 3, stdout: 'false\n', stderr: '' });
      expect(folder.exists('list/.Ab3xYz')).toBe(false);
      const waits = start([...IMPORT, 'waits.js'], { SOCKCTL_REGISTER_SOCKET: socket });
      expect(await waits.ended).toEqual({ code: 0, stdout: '', stderr: '' });
      expect([...fs.readdirSync(folder.root), ...fs.readdirSync(folder.at('list'))].join()).not.toMatch(
        /\.sock|\.serv/,
      );
    }),
  );

  test(
    'gives each worker of a cluster a socket, and the name and the path to the primary',
    scoped(async ({ expect }) => {
      const forks = `const cluster = require('cluster'); if (cluster.isPrimary) { cluster.fork(); cluster.fork(); }`;
      const { start, listed, pidOf, sockctl, socket } = project({ 'app.js': forks + IDLE });
      const { pid } = start([...IMPORT, 'app.js'], { SOCKCTL_NAME: 'shop', SOCKCTL_REGISTER_SOCKET: socket }).child;
      const [first, second] = (await listed(3)).flatMap(({ pids }) => pids).filter((one) => one !== pid);
      expect([await pidOf('--service', 'shop'), await pidAt(socket)]).toEqual([pid, pid]);
      expect(await pidOf('--service', 'shop', '--pid', `${first}`)).toBe(first);
      expect(await pidOf('--socket', socket, '--pid', `${second}`)).toBe(second);
      expect(await pidOf('--pid', `${second}`)).toBe(second);
      const requests = async (...args) => (await sockctl('server', 'requests', '--service', 'shop', ...args)).stderr;
      expect(await requests()).toContain(`one process of 3. Choose with --pid: ${pid}, ${first}, ${second}.`);
      for (const command of ['status', 'backtrace', 'profile --time 10ms'])
        expect((await sockctl('server', ...command.split(' '), '--service', 'shop')).stderr).toContain('process of 3');
      expect(await requests('--pid', `${first}`)).toBe('In flight: 0 in, 0 out.\n');
      expect((await sockctl('top', '--service', 'shop', '--pid', '1')).stderr).toContain('has no process 1.');
    }),
  );

  test.for([
    ['npm', ['npm', 'start', '--silent', '--no-update-notifier']],
    ['tsx', [NODE, path.join(ROOT, 'node_modules/.bin/tsx'), 'app.js']],
    ['node --watch', [NODE, '--watch', 'app.js']],
    ["pm2's cluster", [NODE, path.join(ROOT, 'node_modules/.bin/pm2-runtime'), '-i', '1', 'app.js']],
    ['pm2', [NODE, path.join(ROOT, 'node_modules/.bin/pm2-runtime'), 'app.js']],
  ])(
    'leaves the name and the path to the app that %s starts',
    scoped(async ([, argv], { expect }) => {
      const { start, listed, folder, socket } = project({
        'app.js': `require('fs').writeFileSync('pid', String(process.pid)); ${IDLE}`,
        'package.json': '{"scripts": {"start": "node app.js"}}',
      });
      const env = {
        NODE_OPTIONS: '--require sockctl/register',
        PM2_HOME: folder.at('pm2'),
        PM2_DISCRETE_MODE: 'true',
        PM2_DISABLE_VERSION_CHECK: 'true',
      };
      start(argv, { ...env, SOCKCTL_REGISTER_SOCKET: socket });
      await expect.poll(() => folder.exists('pid') && folder.read('pid')).toMatch(/\d/);
      const pid = Number(folder.read('pid'));
      // pm2 puts it in a process group of its own.
      onTestFinished(() => void process.kill(pid, 'SIGKILL'));
      await expect.poll(() => pidAt(socket)).toBe(pid);
      expect(await listed(1)).toMatchObject([{ name: 'app', socket, pids: [pid] }]);
    }),
  );

  test(
    "yields the name and the path to the app's plane, and reports a stall once",
    scoped(async ({ expect }) => {
      const { start, listed, sockctl, socket } = project({
        'app.js': `${SPIN}
          const plane = require('sockctl').createControlPlane({ name: 'shop', socket: 'admin.sock' });
          plane.records.int('shop.size', { default: 7 });
          plane.listen().then(() => process.on('SIGUSR2', spin)).then(() => console.log('ready'));`,
      });
      const app = start([...IMPORT, 'app.js'], { SOCKCTL_NAME: 'shop', SOCKCTL_REGISTER_SOCKET: socket });
      await expect.poll(() => app.output.stdout).toBe('ready\n');
      const preloaded = (await listed(2)).find((one) => one.preloaded).socket;
      expect((await sockctl('config', 'get', 'shop.size', '--service', 'shop')).stdout).toContain('7');
      expect((await call(socket, 'get_server_requests')).result.is_tracking).toBe(true);
      app.child.kill('SIGUSR2');
      const silence = async (at) => Number((await call(at, 'get_server_status')).result.data.unresponsive_ms);
      for (const at of [socket, preloaded]) await expect.poll(() => silence(at)).toBeGreaterThan(3500);
      await expect.poll(() => app.output.stderr.match(/main thread is stuck/g)).toHaveLength(1);
    }),
  );

  test(
    'removes what a killed process left, and hands the path on in a rolling restart',
    scoped(async ({ expect }) => {
      const { start, folder, socket } = project({ 'app.js': IDLE });
      const startApp = () => start([...IMPORT, 'app.js'], { SOCKCTL_REGISTER_SOCKET: socket });
      const killed = startApp();
      await expect.poll(() => pidAt(socket)).toBe(killed.child.pid);
      await killed.stop('SIGKILL');
      const old = startApp();
      await expect.poll(() => pidAt(socket)).toBe(old.child.pid);
      await expect.poll(() => folder.exists(`admin.sock.pid.${killed.child.pid}`)).toBe(false);
      const { pid } = startApp().child;
      await expect.poll(() => pidAt(`${socket}.pid.${pid}`)).toBe(pid);
      expect(await pidAt(socket)).toBe(old.child.pid);
      await old.stop();
      await expect.poll(() => pidAt(socket)).toBe(pid);
    }),
  );

  test(
    'listens in a folder that others can write to, as in a volume, only once that is trusted',
    scoped(async ({ expect }) => {
      const { start, folder } = project({ 'app.js': IDLE });
      const volume = folder.at('volume');
      fs.mkdirSync(volume);
      fs.chmodSync(volume, 0o777);
      const env = { SOCKCTL_REGISTER_SOCKET: `${volume}/admin.sock` };
      const refused = start([...IMPORT, 'app.js'], env);
      await expect.poll(() => refused.output.stderr).toContain(`set SOCKCTL_REGISTER_TRUST to ${volume}.\n`);
      const { child } = start([...IMPORT, 'app.js'], { ...env, SOCKCTL_REGISTER_TRUST: volume });
      await expect.poll(() => pidAt(`${volume}/admin.sock`)).toBe(child.pid);
    }),
  );

  test.for([
    ['', 10, false],
    ['events.defaultMaxListeners = 30;', 30, false],
    ['', 14, true],
  ])(
    "takes none of the app's allowance of listeners (%#)",
    scoped(async ([setUp, count, warns], { expect }) => {
      const { start } = project({
        'app.js': `const [events, http] = [require('events'), require('http')]; ${setUp}
          const add = (emitter, event, count) => { while (count-- > 0) emitter.on(event, () => {}); };
          add(process, 'exit', ${count});
          const server = http.createServer((_, response) => response.end()).listen(0, '127.0.0.1', () => {
            const options = { host: '127.0.0.1', port: server.address().port, agent: false };
            add(http.get(options, (response) => response.resume() && server.close()), 'close', ${count});
          });
          // Node adds one more for the response.
          server.on('connection', (socket) => add(socket, 'close', ${count} - socket.listenerCount('close') - 1));`,
      });
      const { code, stderr } = await start([...REQUIRE, 'app.js']).ended;
      const warnings = stderr.match(/\w+ listeners added/g) ?? [];
      expect([code, warnings]).toEqual([0, warns ? expect.arrayContaining(['exit listeners added']) : []]);
    }),
  );

  const PERMISSION = process.allowedNodeEnvironmentFlags.has('--permission') ? 'permission' : 'experimental-permission';
  test.for([
    ['SOCKCTL_NAME must be', [], { SOCKCTL_NAME: 'a b' }],
    ['Cannot make the socket folder', [], { SOCKCTL_REGISTER_SOCKET: 'app.js/admin.sock' }],
    ['exists and is not a socket', [], { SOCKCTL_REGISTER_SOCKET: 'app.js' }],
    ['bytes long', [], { SOCKCTL_REGISTER_SOCKET: 'a'.repeat(120) }],
    ['--allow-worker', [`--${PERMISSION}`, '--allow-fs-read=*', '--no-warnings'], {}],
  ])(
    'says once why it cannot listen: %s',
    scoped(async ([reason, flags, env], { expect }) => {
      const { start } = project({ 'app.js': 'console.log("ran"); process.exit();' });
      const { code, stdout, stderr } = await start([...IMPORT, ...flags, 'app.js'], env).ended;
      expect([code, stdout]).toEqual([0, 'ran\n']);
      expect(stderr).toMatch(new RegExp(`^sockctl/register cannot listen.*${reason}.*\\n$`));
    }),
  );

  test(
    'does nothing in a worker thread or in the CLI',
    scoped(async ({ expect }) => {
      const { start, folder } = project({
        'app.js': `new (require('worker_threads').Worker)('require("sockctl/register")', { eval: true });`,
      });
      for (const argv of [['app.js'], [BIN, 'ls']]) {
        const { ended } = start([NODE, ...argv], argv[0] === BIN && INHERITED);
        expect(await ended).toEqual({ code: 0, stdout: '', stderr: '' });
      }
      expect(folder.exists('list')).toBe(false);
    }),
  );

  test.runIf(IS_ROOT && has('unshare'))(
    'finds a folder when /tmp is read-only',
    scoped(async ({ expect, skip }) => {
      const { start } = project({ 'app.js': IDLE });
      if ((await start(['unshare', '-m', 'true']).ended).code !== 0) skip();
      const script = `mount --rbind /tmp /tmp && mount -o remount,bind,ro /tmp && mount -t tmpfs none /dev/shm || exit
        "$0" --import sockctl/register app.js > /dev/null &
        until "$0" "$1" server status --service shm 2> /dev/null; do sleep 0.2; done; "$0" "$1" ls; kill $!`;
      const env = { SOCKCTL_REGISTRY: '', XDG_RUNTIME_DIR: '', TMPDIR: '', HOME: undefined, SOCKCTL_NAME: 'shm' };
      const { stdout, stderr } = await start(['unshare', '-m', 'sh', '-c', script, NODE, BIN], env).ended;
      expect([stdout, stderr]).toEqual([expect.stringMatching(/shm\t\d+\t\/dev\/shm\//), '']);
    }),
  );
});
