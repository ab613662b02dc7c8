import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { seeded, tempFolder } from '../support/project.mjs';
import { inEach, startProcess, startService } from '../support/shared.mjs';

const commit = ({ plane }, size) => plane.config.commit({ records: { size } });

test.each(['SIGTERM', 'SIGKILL'])(
  'after %s another process leads, with the drain and the deadlines',
  async (signal) => {
    const service = await startService(3);
    const [leader, ...others] = service.processes;
    await service.apply({ size: 20, port: 81 });
    await service.call('admin_server_start_drain');
    await service.apply({ size: 30 }, { confirm_within: 1.5 });
    await leader.stop(signal);
    const pid = await service.afterLeader(leader);
    expect(others.map((one) => one.pid)).toContain(pid);
    expect(await service.status()).toMatchObject({
      is_draining: 'true',
      restart_required: ['shop.port'],
      problems: [],
    });
    await expect
      .poll(() => inEach(others, ({ seen }) => seen), { timeout: 3000 })
      .toEqual(others.map(() => [20, 30, 20]));
    expect(await inEach(others, ({ port, plane }) => [port.value, plane.drain.active])).toEqual(
      others.map(() => [80, true]),
    );

    await Promise.all(others.map((one) => one.stop()));
    expect(fs.readdirSync(service.folder.root).sort()).toEqual(['admin.lock', 'state']);
    const restarted = await startService(2, {}, service.folder);
    expect(await inEach(restarted.processes, ({ port, plane }) => [port.value, plane.drain.active])).toEqual([
      [81, false],
      [81, false],
    ]);
  },
);

test('a leader that dies after the followers have applied takes its change with it', async () => {
  const service = await startService(3);
  const [leader, killer, other] = service.processes;
  await killer.run((host, pid) => {
    host.before = (value) => value === 20 && process.kill(pid, 'SIGKILL');
  }, leader.pid);
  await expect(other.run(commit, 20)).rejects.toThrow(`process ${leader.pid}, ended before it answered`);
  expect(await other.run(commit, 30)).toMatchObject({ version: 1, changes: [{ from: 10, to: 30 }] });
  expect(await killer.run(({ seen }) => seen)).toEqual([20, 10, 30]);
});

test('a process that is stuck through a takeover is behind until it wakes', async () => {
  const service = await startService(3);
  const [leader, stuck] = service.processes;
  stuck.signal('SIGSTOP');
  await leader.stop('SIGKILL');
  await service.afterLeader(leader);
  expect((await service.apply({ size: 20 })).result.notes).toEqual([expect.stringContaining(`${stuck.pid} is behind`)]);
  stuck.signal('SIGCONT');
  await expect.poll(async () => (await service.status()).problems).toEqual([]);
  expect(await stuck.run(({ applied }) => applied)).toBe(20);
});

test('processes that start at once take up the records file once, and the next leader keeps the files', async () => {
  const folder = tempFolder();
  const options = {
    recordsFile: folder.write('records.yaml', 'records: {size: 7}'),
    managedFiles: {
      conf: { path: folder.at('out.conf'), template: folder.write('in.liquid', 'n={{ records["shop.size"] }}') },
    },
  };
  const processes = await Promise.all([1, 2, 3].map(() => startProcess(folder, options)));
  const roles = await inEach(processes, ({ plane }) => plane.processes.role);
  expect(roles.toSorted()).toEqual(['follower', 'follower', 'leader']);
  expect(await inEach(processes, ({ plane, seen }) => [plane.config.version, seen])).toEqual(roles.map(() => [1, []]));
  folder.write('in.liquid', 'half edited {{ rec');
  folder.write('records.yaml', 'records: {size: 8}');
  await processes[roles.indexOf('leader')].stop('SIGKILL');
  expect(await processes[roles.indexOf('follower')].run(commit, 9)).toMatchObject({ version: 2 });
  expect(fs.readFileSync(folder.at('out.conf'), 'utf8')).toBe('n=9');
});

test('processes that are killed at random moments of a commit lose nothing that was acknowledged', async () => {
  const round = fc.record({ victim: fc.nat(2), writer: fc.nat(2), afterMs: fc.nat(25), hookMs: fc.nat(4) });
  const { seed, numRuns } = seeded(12);
  const service = await startService(3, { thread: false });
  const { processes } = service;
  let next = 100;
  for (const { victim, writer, afterMs, hookMs } of fc.sample(round, { seed, numRuns })) {
    await inEach(
      processes,
      (host, ms) => {
        host.before = () => new Promise((resolve) => setTimeout(resolve, ms));
      },
      hookMs,
    );
    await processes[writer].run(commit, ++next);
    const acknowledged = [next];
    let isKilled = false;
    const writing = (async () => {
      while (!isKilled)
        await processes[writer].run(commit, ++next).then(
          () => acknowledged.push(next),
          () => sleep(5),
        );
    })();
    await sleep(afterMs);
    await processes[victim].stop('SIGKILL');
    isKilled = true;
    await writing;
    processes[victim] = await startProcess(service.folder, { thread: false });
    const states = await inEach(processes, ({ size, applied, plane }) => [
      size.value,
      applied,
      plane.config.export()['shop.size'],
    ]);
    expect(new Set(states.flat()).size, JSON.stringify(states)).toBe(1);
    const history = await processes[victim].run(({ plane }) =>
      plane.config.history().map(({ changes }) => changes[0].to),
    );
    expect(history).toEqual(expect.arrayContaining(acknowledged));
    expect(new Set(history).size).toBe(history.length);
    expect(states[0][0]).toBe(history[0]);
  }
}, 600_000);
