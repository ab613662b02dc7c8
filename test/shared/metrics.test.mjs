import { expect, test } from 'vitest';
import { run } from '../support/processes.mjs';
import { has } from '../support/project.mjs';
import { startProcess, startService } from '../support/shared.mjs';
import { call } from '../support/wire.mjs';

function declare(host) {
  const { metrics } = host.plane;
  host.orders = metrics.counter('shop.orders');
  metrics.gauge('shop.pid', { read: () => process.pid });
  metrics.include({ metrics: () => '# TYPE visits_total counter\nvisits_total{route="/"} 3\n' });
}

async function lookUp(socket, record_name) {
  const { recordList } = (await call(socket, 'admin_lookup_records', [{ record_name }])).result;
  return recordList.map(({ record }) => `${record.record_name} ${record.current_value}`);
}

const count = (one, amount) => one.run(({ orders }, by) => orders.inc(by), amount);

test('counters add up, and do not fall or count twice as processes stick, end and start', async () => {
  const service = await startService(3, { declare, limits: { unresponsiveMs: 300 } });
  const [leader, stuck, leaving] = service.processes;
  const total = () => lookUp(service.socket, 'shop.orders');
  await Promise.all([count(leader, 1), count(stuck, 10), count(leaving, 100)]);
  expect(await total()).toEqual(['shop.orders 111']);
  expect(await lookUp(leader.socket, 'shop.orders')).toEqual(['shop.orders 1']);

  await count(stuck, 10);
  stuck.signal('SIGSTOP');
  expect((await service.call('get_metrics_text')).result.warnings).toEqual([expect.stringContaining(`${stuck.pid}`)]);
  stuck.signal('SIGCONT');
  await expect.poll(total).toEqual(['shop.orders 121']);
  await count(leaving, 100);
  await leaving.stop();
  await stuck.stop('SIGKILL');
  await count(await startProcess(service.folder, { declare }), 1000);
  expect(await total()).toEqual(['shop.orders 1221']);
  await leader.stop('SIGKILL');
  await service.afterLeader(leader);
  expect(await total()).toEqual(['shop.orders 1221']);
});

test.skipIf(!has('promtool'))('gauges and included series get a pid, in an export that is valid', async () => {
  const { socket, processes, call: ask } = await startService(2, { declare });
  expect(await lookUp(socket, 'shop.pid')).toEqual(processes.map(({ pid }) => `shop.pid{pid="${pid}"} ${pid}`));
  const { text, warnings } = (await ask('get_metrics_text')).result;
  for (const { pid } of processes) expect(text).toContain(`visits_total{pid="${pid}",route="/"} 3\n`);
  expect(warnings).toBeUndefined();
  expect(await run(['promtool', 'check', 'metrics'], { stdin: text })).toMatchObject({ code: 0 });
  expect(await processes[1].run(({ plane }) => plane.metrics.service.export())).toContain(`pid="${processes[0].pid}"`);
});

test('a counter does not fall when a new process leads before those that know its total have answered', async () => {
  const service = await startService(3, { declare, limits: { unresponsiveMs: 300 } });
  const [leader, ...busy] = service.processes;
  const total = () => lookUp(service.socket, 'shop.orders');
  await Promise.all([count(leader, 1), count(busy[0], 10), count(busy[1], 100)]);
  await expect.poll(total).toEqual(['shop.orders 111']);
  for (const one of busy) one.signal('SIGSTOP');
  await leader.stop('SIGKILL');
  const fresh = await startProcess(service.folder, { declare });
  await count(fresh, 1000);
  await total();
  for (const one of busy) one.signal('SIGCONT');
  await expect.poll(async () => (await service.status()).problems).toEqual([]);
  await expect.poll(total).toEqual(['shop.orders 1111']);
  await fresh.stop('SIGKILL');
  await service.afterLeader(fresh);
  await count(busy[0], 1);
  await expect.poll(total).toEqual(['shop.orders 1112']);
});
