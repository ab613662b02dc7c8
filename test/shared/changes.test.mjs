import { expect, test } from 'vitest';
import { sockctl, tempFolder } from '../support/project.mjs';
import { inEach, startProcess, startService } from '../support/shared.mjs';
import { call, codesOf, detailOf, session } from '../support/wire.mjs';

const sizes = (processes) => inEach(processes, ({ size, applied }) => [size.value, applied]);
const all = (processes, value) => processes.map(() => [value, value]);

test('a change reaches every process before its reply, from whichever it is made, and a refusal none', async () => {
  const { processes, apply, folder, call: ask } = await startService(3);
  const [leader, first, second] = processes;
  expect((await apply({ size: 20, port: 81 })).result).toMatchObject({ restart_required: ['shop.port'] });
  expect(await sizes(processes)).toEqual(all(processes, 20));

  await second.run((host) => {
    host.before = (value) => value === 13 && Promise.reject(new Error('unlucky'));
  });
  const refused = await apply({ size: 13 });
  expect(detailOf(refused)).toBe(`shop.size: onChange failed: unlucky (in process ${second.pid})`);
  expect(await inEach(processes, ({ seen }) => seen)).toEqual([[20, 13, 20], [20, 13, 20], [20]]);
  await apply({ size: 14 }, { dry_run: true });
  expect(await sizes(processes)).toEqual(all(processes, 20));

  const commit = ({ plane }, value) => plane.config.commit({ records: new Map([['size', value]]).entries() });
  expect(await first.run(commit, 30)).toMatchObject({ version: 2, changes: [{ from: 20, to: 30 }] });
  await expect(first.run(commit, 13)).rejects.toThrow(`unlucky (in process ${second.pid})`);
  await expect(first.run(({ plane }) => plane.config.commit({ dry_run: true }))).rejects.toThrow('dryRun');
  await call(second.socket, 'admin_config_apply', { records: { size: 40 }, comment: 'by pid' });
  expect(await sizes(processes)).toEqual(all(processes, 40));
  expect(await first.run(({ plane }) => plane.config.history(1))).toMatchObject([
    { comment: 'by pid', who: { uid: process.getuid() } },
  ]);

  const late = await startProcess(folder);
  expect(await late.run(({ atDeclaration, seen, port }) => [atDeclaration, seen, port.value])).toEqual([40, [], 81]);
  expect([(await ask('pid')).result, (await call(first.socket, 'pid')).result]).toEqual([leader.pid, first.pid]);
  const listed = (await ask('get_server_processes')).result.processes;
  expect(listed.map(({ role, version }) => `${role} ${version}`)).toEqual(['leader 3', ...Array(3).fill('follower 3')]);
});

test('draining, host states, messages and events reach all', async () => {
  const declare = (host) => {
    const { plane, seen } = host;
    plane.drain.onChange((draining) => seen.push(`drain ${draining}`));
    plane.hosts.onChange((name, up) => seen.push(`${name} ${up}`));
    plane.messages.on('flush', (data) => seen.push(data));
  };
  const { processes, socket, folder, call: ask } = await startService(2, { declare });
  const [, follower] = processes;
  const subscribers = await Promise.all([session(socket), session(follower.socket)]);
  for (const one of subscribers) await one.call('rpc.subscribe', { topics: ['orders', 'drain', 'hosts'] });

  await follower.run(({ plane }) => plane.publish('orders', { id: 1 }));
  await ask('admin_server_start_drain');
  await follower.run(({ plane }) => plane.hosts.set(['db1'], { up: false }));
  expect(await follower.run(({ plane }) => plane.messages.send('flush', 'now'))).toBe(2);
  for (const seen of await inEach(processes, (host) => host.seen))
    expect(seen).toEqual(['drain true', 'db1 false', 'now']);
  for (const one of subscribers) {
    const events = [await one.next(), await one.next(), await one.next()];
    expect(events.map(({ params }) => params.topic)).toEqual(['orders', 'drain', 'hosts']);
  }
  const late = await startProcess(folder, { declare });
  expect(await late.run(({ plane }) => [plane.drain.active, plane.hosts.isUp('db1')])).toEqual([true, false]);
});

test('a stuck follower is named as behind and catches up, and a stuck leader is named too', async () => {
  const { processes, apply, status, call: ask } = await startService(3, { limits: { unresponsiveMs: 600 } });
  const [leader, stuck, other] = processes;
  stuck.signal('SIGSTOP');
  const behind = [`Process ${stuck.pid} is behind, and will catch up once it responds.`];
  expect((await apply({ size: 20 })).result.notes).toEqual(behind);
  expect((await apply({ size: 30 })).result.notes).toEqual(behind);
  expect((await status()).problems).toEqual(behind);
  expect((await ask('get_server_processes')).result.processes).toContainEqual(
    expect.objectContaining({ pid: stuck.pid, version: 0, is_responding: false, is_behind: true }),
  );
  stuck.signal('SIGCONT');
  await expect.poll(async () => (await status()).problems).toEqual([]);
  expect(await sizes(processes)).toEqual(all(processes, 30));

  const spinning = leader.run(() => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2000));
  await expect.poll(async () => (await status()).is_responding, { timeout: 1500 }).toBe('false');
  const named = `The leader, process ${leader.pid}, is not responding`;
  const [reply] = await Promise.all([
    apply({ size: 40 }),
    expect(other.run(({ plane }) => plane.config.commit({ records: { size: 50 } }))).rejects.toThrow(named),
  ]);
  expect(detailOf(reply)).toContain(named);
  await spinning;
  await apply({ port: 81 });
  expect(await sizes(processes)).toEqual(all(processes, 30));
});

test("a follower's slow hook is waited for, and one that hangs is undone once it ends", async () => {
  const { processes, apply, status } = await startService(2, {
    limits: { unresponsiveMs: 300, handlerTimeoutMs: 3000 },
  });
  await processes[1].run((host) => {
    host.before = (value) => new Promise((resolve) => setTimeout(resolve, { 20: 600, 30: 3400 }[value] ?? 0));
  });
  expect((await apply({ size: 20 })).result.notes).toBeUndefined();
  expect(codesOf(await apply({ size: 30 }))).toEqual([7010]);
  await expect.poll(() => processes[1].run(({ seen }) => seen), { timeout: 3000 }).toEqual([20, 30, 20]);
  await expect.poll(async () => (await status()).problems).toEqual([]);
  await apply({ size: 40 });
  expect(await sizes(processes)).toEqual(all(processes, 40));
});

test('no process can refuse the undo at a deadline', async () => {
  const { processes, apply, status } = await startService(2);
  await apply({ size: 20 }, { confirm_within: 0.4 });
  await processes[1].run(({ plane, size }) => void plane.records.rule((next) => (next(size) < 20 ? 'No.' : undefined)));
  await expect.poll(() => sizes(processes), { timeout: 3000 }).toEqual(all(processes, 10));
  expect((await status()).config_version).toBe('2');
});

test('old and new code check values by their own definitions, and both names of a renamed record stay current', async () => {
  const old = ({ plane }) => {
    plane.records.int('shop.limit', { default: 1 });
    plane.records.int('shop.gone', { default: 1 });
    plane.records.int('shop.ttl', { default: 1 });
  };
  const next = ({ plane }) => {
    plane.records.int('shop.quota', { default: 1, max: 100, renamedFrom: 'shop.limit' });
    plane.records.map('shop.added', { default: {}, items: { type: 'integer' } });
    plane.records.int('shop.ttl', { default: 2 });
  };
  const { processes, folder, apply, status, call: ask } = await startService(1, { declare: old });
  await apply({ limit: 5 });
  const recordsFile = folder.write('records.yaml', 'records:\n  size: 7\n  added: {a: 1}\n');
  const follower = await startProcess(folder, { declare: next, recordsFile });
  const valueIn = (one, name) => one.run(({ plane }, short) => plane.records.get(short).value, name);
  expect(await Promise.all([valueIn(follower, 'quota'), valueIn(follower, 'added')])).toEqual([5, { a: 1 }]);
  expect(await inEach([...processes, follower], ({ seen }) => seen)).toEqual([[7], []]);

  expect(detailOf(await apply({ limit: 101 }))).toMatch(new RegExp(`^shop.quota: .*100.*process ${follower.pid}`));
  expect(detailOf(await apply({ added: { a: 'x' } }))).toContain(`process ${follower.pid}`);
  expect((await apply({ gone: 2, quota: 6, added: { b: 2 }, ttl: 1 })).error).toBeUndefined();
  const values = ['quota', 'added', 'ttl'].map((name) => valueIn(follower, name));
  expect(await Promise.all([valueIn(processes[0], 'limit'), ...values])).toEqual([6, 6, { b: 2 }, 1]);
  await ask('admin_config_set_records', [{ record_name: 'shop.added', record_value: '{c: 3}' }]);
  expect(await valueIn(follower, 'added')).toEqual({ c: 3 });
  expect((await status()).problems).toEqual([]);
  const later = await startProcess(folder, { declare: next, recordsFile });
  expect(await Promise.all(['added', 'ttl'].map((name) => valueIn(later, name)))).toEqual([{ c: 3 }, 1]);
});

test('what cannot be shared safely is refused', async () => {
  const { folder } = await startService(1);
  await expect(startProcess(folder, { shared: false })).rejects.toThrow(/in use by another server.*shared: true/);
  await expect(startProcess(folder, { stateDir: tempFolder().root })).rejects.toThrow('has another stateDir');
  expect(() => sockctl.createControlPlane({ shared: true })).toThrow('needs a stateDir');
  const options = { shared: true, socket: false, stateDir: folder.at('other') };
  expect(() => sockctl.createControlPlane(options)).toThrow('needs a socket');
});
