import fs from 'node:fs';
import { expect, test } from 'vitest';
import { gate, shopRecords, startPlane } from '../support/plane.mjs';
import { start, whenServing } from '../support/processes.mjs';
import { fixture, tempFolder } from '../support/project.mjs';
import { call, request, session } from '../support/wire.mjs';

const lookUp = (record_name) => request('admin_lookup_records', [{ record_name }]);
const valueIn = ({ result }) => result.recordList[0].record.current_value;

test('settings and moving counters are read from a service that spins, and what cannot be is named', async () => {
  const folder = tempFolder();
  const started = start([process.execPath, fixture('spinning-host.mjs')], { cwd: folder.root });
  const host = await whenServing(started, folder.at('admin.sock'));
  const run = (line) => host.cli(line.split(' '));
  const turns = async () => Number(valueIn(await host.call('admin_lookup_records', [{ record_name: 'shop.turns' }])));
  folder.write('spin', '');
  await host.call('spin');
  await expect.poll(turns).toBeGreaterThan(0);
  await expect.poll(turns).toBeGreaterThan(await turns());

  const [settings, hidden, matched, named, exported] = await Promise.all(
    ['config get width key', 'config get hidden', 'metric match shop', 'metric get shop.heap', 'metric export'].map(
      run,
    ),
  );
  expect(settings).toMatchObject({ code: 0, stdout: expect.stringMatching(/^shop.size: 20\nshop.key: \*+\n$/) });
  expect(hidden).toMatchObject({ code: 2, stdout: '' });
  expect(named).toMatchObject({ code: 75, stderr: expect.stringContaining('shop.heap: It is left out') });
  expect(matched.stdout).toMatch(/^shop.turns \d+\n$/);
  expect(exported.stdout).toMatch(/^shop_turns_total \d+$.*^sockctl_config_version 1$/ms);
  for (const { code, stderr } of [matched, exported]) {
    expect(code).toBe(0);
    for (const part of [/shop.heap.* is left out/, /registries are left out/]) expect(stderr).toMatch(part);
  }

  fs.rmSync(folder.at('spin'));
  await expect.poll(async () => (await run('metric match heap|visits')).stdout).toBe('shop.heap 7\nvisits_total 3\n');
});

test('a read sees each write before it and none after it, and no value that is undone', async () => {
  const { socket, plane, size, apply } = await startPlane({ thread: true }, shopRecords);
  const collecting = gate();
  plane.metrics.include({ metrics: () => collecting.passed.then(() => 'visits_total 1\n') });
  const read = async () => valueIn(await call(socket, 'admin_lookup_records', [{ record_name: size.name }]));
  const write = (value) => request('admin_config_apply', { records: { [size.name]: value } });
  const client = await session(socket);
  const slowRead = request('admin_lookup_records', [{ record_name: size.name }, { record_name: 'visits_total' }]);
  client.post(slowRead + write(11) + lookUp(size.name) + write(12) + lookUp(size.name));
  expect(await read()).toBe('10');
  collecting.open();
  const replies = [];
  while (replies.length < 5) replies.push(await client.next());
  expect([0, 2, 4].map((at) => valueIn(replies[at]))).toEqual(['10', '11', '12']);

  for (let value = 20; value < 70; value++) {
    await plane.config.commit({ records: { [size.name]: value } });
    expect(await read()).toBe(String(value));
  }
  const seen = [];
  size.onChange(async () => {
    seen.push(await read());
    throw new Error('No.');
  });
  await apply({ [size.name]: 99 });
  expect([...seen, await read()]).toEqual(['69', '69']);
});

test("a host's own lookup wins on the thread too, and calls on both threads are counted", async () => {
  const { plane, socket } = await startPlane({ thread: true });
  const calls = plane.metrics.find('sockctl.rpc.calls');
  const before = calls.value;
  await call(socket, 'get_metrics_text');
  plane.method('get_metrics_text', { access: 'read' }, () => 'mine');
  expect((await call(socket, 'get_metrics_text')).result).toBe('mine');
  expect(calls.value - before).toBe(2);
});

async function startStickingHost() {
  const folder = tempFolder();
  const started = start([process.execPath, fixture('sticking-host.mjs')], { cwd: folder.root });
  return { folder, host: await whenServing(started, folder.at('admin.sock')) };
}

test('a change is answered, though a concurrent handler sticks right after it', async () => {
  const { folder, host } = await startStickingHost();
  const client = await session(host.socket);
  client.post(request('admin_config_apply', { records: { size: 20 } }) + request('stick'));
  expect((await client.next()).result.version).toBe(1);
  folder.write('free', '');
});

test.each(['the caller', 'a rule'])('a change is read whole though %s sticks right after it', async (place) => {
  const { folder, host } = await startStickingHost();
  const changing = host.call('change', [place]);
  await expect.poll(() => fs.existsSync(folder.at('stuck'))).toBe(true);
  const [value, status, history] = await Promise.all([
    host.call('admin_lookup_records', [{ record_name: 'size' }]),
    host.call('get_server_status'),
    host.call('admin_config_history'),
  ]);
  expect(valueIn(value)).toBe('20');
  expect(status.result.data).toMatchObject({ is_responding: 'false', config_version: '1' });
  expect(history.result.versions).toMatchObject([{ comment: 'larger', changes: [{ from: 10, to: 20 }] }]);
  folder.write('free', '');
  await changing;
});
