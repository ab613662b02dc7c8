// What the CLI adds for a person, on a terminal or on stderr.
import fs from 'node:fs';
import { Counter, Registry } from 'prom-client';
import { expect, onTestFinished, test, vi } from 'vitest';
import { printDescriptions } from '../../src/cli/output/records.ts';
import { didYouMeanDotted } from '../../src/support/nearest.ts';
import { shopRecords, startPlane } from '../support/plane.mjs';
import { cli, run, startDaemon } from '../support/processes.mjs';
import { BIN, has, tempFolder } from '../support/project.mjs';

const on = (socket) => (line) => cli(['--socket', socket, ...line.split(' ')]);

async function onTerminal(socket, ...lines) {
  const env = { NODE: process.execPath, BIN, SOCKCTL_SOCKET: socket, NO_COLOR: '1' };
  const script = lines.map((line) => `"$NODE" "$BIN" ${line}`).join('; ');
  return (await run(['script', '-qec', script, '/dev/null'], { env })).stdout.replaceAll('\r\n', '\n');
}

test.skipIf(!has('script'))(
  'marking a host and draining tell a terminal what they did, and a pipe nothing',
  async () => {
    const { socket } = await startPlane();
    const lines = ['host down a b --time 90', 'host up a', 'server drain', 'server drain --undo'];
    expect((await onTerminal(socket, ...lines)).split('\n')).toEqual([
      'Marked a, b down for 90s (manual).',
      'Marked a up (manual).',
      expect.stringContaining('The service is draining.'),
      'The service is no longer draining.',
      '',
    ]);
    for (const line of lines) expect(await on(socket)(line)).toMatchObject({ code: 0, stdout: '' });
  },
);

test('a service that uses the library is told to attach its server, and the daemon is not', async () => {
  const services = await Promise.all([startPlane({ thread: true }), startDaemon()]);
  const [library, daemon] = await Promise.all(services.map(({ socket }) => on(socket)('server drain --wait')));
  expect(library.stderr).toContain('plane.drain.attach');
  expect(daemon.stderr).toMatch(/nothing to wait for\.\n$/);
});

test('undoing a rollback names the version that lies further back', async () => {
  const { socket, apply, size } = await startPlane({}, shopRecords);
  const rollback = async (more = '') => (await on(socket)(`config rollback${more}`)).stderr;
  for (const value of [1, 2, 3]) await apply({ 'pool.size': value });
  expect(await rollback()).toBe('');
  expect(await rollback(' --dry-run')).toMatch(/^Version 4 was itself a rollback.*"sockctl config rollback 1"/s);
  expect(await rollback()).toMatch(/^Version 4 was itself a rollback.*"sockctl config rollback 1"/s);
  const traced = await on(socket)('config rollback --format rpc');
  expect(traced.stderr).toMatch(/^Version 5 was itself a rollback.*"sockctl config rollback 1"/s);
  expect(traced.stdout).not.toContain('admin_config_history');
  expect([await rollback(' 1'), size.value]).toEqual(['', 1]);
  await rollback(' 0');
  expect(await rollback()).toContain('goes no further back');
});

test('a failure on the default socket names it, if another service may have been meant', async () => {
  const folder = tempFolder();
  const env = { XDG_RUNTIME_DIR: folder.root, SOCKCTL_REGISTRY: folder.at('registry') };
  fs.mkdirSync(folder.at(`sockctl-${process.getuid()}`), 0o700);
  const socket = folder.at(`sockctl-${process.getuid()}/jsonrpc20.sock`);
  await startPlane({ socket }, shopRecords);
  const stderrOf = async (line) => (await cli(line.split(' '), { env })).stderr;
  expect(await stderrOf('config get absent')).not.toContain(socket);
  await startDaemon({}, { env });
  for (const line of ['config get absent', 'config set absent 1', 'rpc invoke absent'])
    expect(await stderrOf(line)).toContain(`default socket, ${socket}.\nOther services are running: "sockctl ls"`);
  for (const line of ['config get motto', `config get absent --socket ${socket}`, 'config apply absent.yaml'])
    expect(await stderrOf(line)).not.toContain('default socket');
});

test.each([
  ['timeout', 'gw.idle_timeout or gw.request_timeout'],
  ['requests', 'gw.requests'],
  ['idle', 'gw.idle_timeout'],
  ['gw.', 'gw.requests, gw.rpc.requests, gw.idle_timeout or one of 2 more'],
  ['reqests_failed', 'gw.requests_failed'],
  ['e', undefined],
])('part of a name, "%s", is enough for a suggestion', (part, meant) => {
  const names = ['gw.request_timeout', 'gw.requests', 'gw.rpc.requests', 'gw.requests_failed', 'gw.idle_timeout'];
  expect(didYouMeanDotted(part, names)).toBe(meant ? ` Did you mean ${meant}?` : '');
});

test('an unknown setting, metric or managed file gets the names that there are', async () => {
  const folder = tempFolder();
  const { socket } = await startPlane({ managedFiles: { site: { path: folder.at('shop.conf') } } }, (plane) => {
    const registry = new Registry();
    const visits = new Counter({ name: 'visits_total', help: 'Visits', labelNames: ['route'], registers: [registry] });
    for (const route of ['/a', '/b']) visits.inc({ route });
    plane.metrics.include(registry);
    shopRecords(plane);
  });
  const lines = ['config get ratio', 'config set sample 1', 'metric get visits', 'config render shop.conf'];
  expect((await Promise.all(lines.map(on(socket)))).map(({ stderr }) => stderr)).toEqual([
    expect.stringContaining('Did you mean shop.sample_ratio?'),
    expect.stringContaining('Did you mean shop.sample_ratio?'),
    expect.stringContaining('Did you mean visits_total?'),
    expect.stringContaining('The managed files are named: site.'),
  ]);
});

test.each([
  [['shop'], 'shop'],
  [['shop', 'proxy.config'], 'proxy.config'],
])('with debug records under %j, those under %s are set', async (prefixes, used) => {
  const { socket } = await startPlane({}, ({ records }) => {
    for (const prefix of prefixes) {
      records.int(`${prefix}.diags.debug.enabled`, { default: 0 });
      records.string(`${prefix}.diags.debug.tags`, { default: 'a' });
    }
  });
  const set = (key) => `Set ${used}.diags.debug.${key}\n`;
  expect((await on(socket)('server debug enable --tags b --append')).stdout).toBe(set('tags') + set('enabled'));
  expect((await on(socket)(`config get ${used}.diags.debug.tags`)).stdout).toContain('a|b');
  expect((await on(socket)('server debug disable')).stdout).toBe(set('enabled'));
});

test.skipIf(!has('script'))('a terminal gets a short description in plain words', async () => {
  const { socket } = await startPlane({}, (plane) => {
    shopRecords(plane);
    plane.records.duration('shop.wait', { default: '2s', min: '1s' });
    plane.records.int('shop.offset', { default: 0, max: 5 });
    plane.records.float('shop.shift', { default: -2, min: -3, max: -1 });
    plane.records.string('shop.mode', { default: 'a.b', enum: ['a.b', 'c'] });
    plane.records.string('shop.digit', { default: '1', pattern: '[0-9]' });
  });
  const [size, ...others] = (await onTerminal(socket, 'config describe pool.size wait offset shift mode digit')).split(
    '\n\n',
  );
  expect(size.split('\n')).toEqual([
    'name         shop.pool.size',
    'description  Connections to keep',
    'value        10',
    'default      10',
    'type         int',
    'allowed      1 to 500',
    'source       built in default',
    'changes      take effect at once',
  ]);
  expect(others.map((text) => /^allowed +(.*)/m.exec(text)[1])).toEqual([
    'at least 1s',
    'at most 5',
    '-3 to -1',
    'one of: a.b, c',
    'text that matches [0-9]',
  ]);
});

test('a terminal is told which variable a value overrides', async () => {
  vi.stubEnv('SHOP_MOTTO', 'old');
  onTestFinished(() => vi.unstubAllEnvs());
  const { call, apply } = await startPlane({}, ({ records }) => ({
    motto: records.string('shop.motto', { env: 'SHOP_MOTTO' }),
  }));
  await apply({ motto: 'new' });
  const [{ record }] = (await call('admin_lookup_records', [{ record_name: 'motto' }])).result.recordList;
  const described = (isTerminal) => {
    const spans = [];
    printDescriptions({ isTerminal, lines: (lines) => spans.push(...lines.flat(2)) }, [record]);
    return spans;
  };
  expect(described(true)).toContain(
    'set, which overrides SHOP_MOTTO; "sockctl config reset shop.motto" returns to that',
  );
  expect(described(false)).toContain('source          : administratively set');
});

test.skipIf(!has('script'))(
  'a message of several lines keeps them on a terminal, and no other control character',
  async () => {
    const { socket } = await startPlane({}, (plane) => {
      const message = 'first\nsecond\x1b[2J';
      plane.health.check('disk', () => Promise.reject(new Error(message)));
      plane.records.rule(() => message);
    });
    expect(await onTerminal(socket, 'server status')).toMatch(/^problem .* first\n {18}second\\u001b\[2J$/m);
    expect(await onTerminal(socket, 'server health')).toMatch(/ first\n +second\\u001b\[2J\n/);
    expect((await on(socket)('server health')).stdout).toContain('\tfirst\\nsecond');
  },
);
