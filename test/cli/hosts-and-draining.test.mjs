import fs from 'node:fs';
import { expect, test } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { cli, run, startDaemon } from '../support/processes.mjs';
import { BIN, has, tempFolder } from '../support/project.mjs';
import { codesOf } from '../support/wire.mjs';

const withState = (folder, declare) => startPlane({ folder, stateDir: folder.at('state') }, declare);
const formatOf = (folder) =>
  fs
    .readdirSync(folder.at('state'))
    .flatMap((name) => /^sockctl-state (\d)/.exec(folder.read(`state/${name}`))?.[1] ?? [])
    .join();

async function warningOf({ socket }, line) {
  const { code, stdout, stderr } = await cli([...line.split(' '), '--socket', socket]);
  expect([code, stdout], stderr).toEqual([0, '']);
  return stderr;
}

function startWithTemplate(folder) {
  folder.write('site.liquid', '{{ hosts["origin-a"].up }} {{ draining }}');
  return startDaemon({ managed_files: { site: { path: 'site.conf', template: 'site.liquid' } } }, { folder });
}

test('a command that does less than it seems to says so', async () => {
  const server = await startPlane({}, ({ hosts, messages }) => {
    hosts.isUp('cache.test');
    messages.on('purge', () => {});
  });
  for (const [line, warning] of [
    ['host down cache.test -m disk', /^$/],
    ['host down cache.test --time 10m', /replaces a hold that had no end \(manual since .* by .*: disk\)/],
    ['host down cache.test --time 1m', /replaces a longer hold/],
    ['host down cache.test --reason active --time 0', /sets no end/],
    ['host down cache.test --time 1h', /^cache.test will stay down after that time \(active/],
    ['host up cache.test', /^cache.test is still down \(active .* --reason active" lifts that/],
    ['host down cahce.test', /Did you mean cache.test\?/],
    ['host up cahce.test', /Did you mean cache.test\?/],
    ['host down elsewhere', /^$/],
    ['host up elsewher', /Did you mean elsewhere\?/],
    ['host down elsewhere2', /^$/],
    ['plugin msg purge', /^$/],
    ['plugin msg prge', /^Nothing subscribes to prge/],
  ]) {
    expect(await warningOf(server, line), line).toMatch(warning);
  }
  expect((await server.call('admin_plugin_send_basic_msg', { tag: 'prge' })).result).toBe('success');
});

test('who and why last as long as the mark, and only a comment or a kept drain changes the format', async () => {
  const folder = tempFolder();
  const first = await withState(folder);
  await first.plane.hosts.set(['a'], { up: false, reason: 'local' }, { who: { name: 'bo' } });
  await first.call('admin_server_start_drain');
  expect([first.plane.hosts.notes('a'), formatOf(folder)]).toEqual([{ local: { who: 'bo' } }, '1']);
  await first.plane.hosts.set(['a', 'b'], { up: false, comment: 'disk' }, { who: { name: 'ana' } });
  await first.plane.hosts.set(['b'], { up: true });
  await first.plane.close();
  expect(first.log.map(({ message }) => message)).toContainEqual(expect.stringContaining('next start ends the drain'));
  const { plane } = await withState(folder);
  expect(['a', 'b'].map((name) => plane.hosts.notes(name))).toEqual([{ manual: { who: 'ana', comment: 'disk' } }, {}]);
  expect(plane.hosts.get('a').down.manual).toEqual({ since: expect.any(Number), seconds: 0 });
  expect([plane.drain.active, formatOf(folder)]).toEqual([false, '2']);
});

async function onTerminal({ socket }, line) {
  const env = { SOCKCTL_SOCKET: socket, NO_COLOR: '1' };
  return (await run(['script', '-qec', `"${process.execPath}" "${BIN}" ${line}`, '/dev/null'], { env })).stdout;
}

test.skipIf(!has('script'))('server status lists temporary values, only while there are some', async () => {
  const server = await startPlane({}, ({ records }) => void records.int('shop.level', { default: 0 }));
  const listed = async () => (await server.call('get_server_status')).result.data.temporary;
  expect(await listed()).toBeUndefined();
  const { until } = await server.plane.config.commit({ records: { 'shop.level': 1 }, forSeconds: 600 });
  expect(await listed()).toEqual([{ name: 'shop.level', until: expect.any(String) }]);
  expect(await onTerminal(server, 'server status')).toMatch(new RegExp(`temporary +shop.level until ${until}`));
  await server.plane.config.commit({ records: { 'shop.level': 2 } });
  expect(await listed()).toBeUndefined();
});

test.skipIf(!has('script'))("a terminal's host status shows who and why, as text", async () => {
  const { plane, socket } = await startPlane();
  await plane.hosts.set(['a'], { up: false, comment: 'disk\x1b[2J' }, { who: { name: 'ana' } });
  expect(await onTerminal({ socket }, 'host status')).toMatch(/a +down +manual since \S+ by ana: disk\\u001b\[2J/);
});

test("a template's hosts are known, and its drain ends aloud at a restart unless it is kept", async () => {
  const folder = tempFolder();
  const first = await startWithTemplate(folder);
  expect(await warningOf(first, 'host down orign-a')).toContain('Did you mean origin-a?');
  await first.call('admin_server_start_drain');
  await first.stop('SIGKILL');
  const second = await startWithTemplate(folder);
  expect(folder.read('site.conf')).toBe('true false');
  expect(await warningOf(second, 'server drain --keep')).toBe('');
  expect((await second.stop('SIGKILL')).stderr).toContain('The restart has ended a drain');
  const third = await startWithTemplate(folder);
  expect(folder.read('site.conf')).toBe('true true');
  expect((await third.call('get_server_status')).result.data).toMatchObject({ is_drain_kept: 'true' });
  expect((await third.stop()).stderr).not.toContain('ended a drain');
});

test('a kept drain is told to the hooks after a restart, until it is undone', async () => {
  const [folder, seen] = [tempFolder(), []];
  const start = () => withState(folder, ({ drain }) => void drain.onChange((...args) => seen.push(args)));
  const first = await start();
  await first.plane.drain.start({ noNewConnections: true });
  await first.plane.drain.start({ keep: true });
  await first.plane.close();
  const second = await start();
  await second.plane.drain.stop();
  await second.plane.close();
  expect((await start()).plane.drain.active).toBe(false);
  expect(seen).toEqual([true, true, false].map((on) => [on, { noNewConnections: on }]));
});

test('a drain cannot be kept without a state folder', async () => {
  const { call, plane } = await startPlane();
  expect([codesOf(await call('admin_server_start_drain', { keep: true })), plane.drain.active]).toEqual([
    [3000],
    false,
  ]);
});

test('a moved audit file is followed, and no line is lost while the new one cannot be opened', async () => {
  const folder = tempFolder();
  const { call, log } = await startPlane({ folder, auditFile: folder.at('audit.log') });
  await call('jot');
  fs.renameSync(folder.at('audit.log'), folder.at('audit.1'));
  await call('jot');
  fs.renameSync(folder.at('audit.log'), folder.at('audit.2'));
  fs.mkdirSync(folder.at('audit.log'));
  await call('jot');
  await call('jot');
  fs.rmdirSync(folder.at('audit.log'));
  folder.write('audit.log', '');
  await call('jot');
  const counts = ['audit.1', 'audit.2', 'audit.log'].map((name) => folder.read(name).split('\n').length - 1);
  expect(counts).toEqual([1, 3, 1]);
  expect(log.filter(({ level }) => level === 'error')).toHaveLength(1);
});
