import { expect, test } from 'vitest';
import { recordsText } from '../support/follow.mjs';
import { tempFolder } from '../support/project.mjs';
import { inEach, startProcess, startService } from '../support/shared.mjs';

async function followingService(count, records) {
  const folder = tempFolder();
  const write = (given) => folder.write('records.yaml', recordsText(given));
  const options = { follow: true, recordsFile: write(records) };
  const service = await startService(count, options, folder);
  return {
    ...service,
    write,
    join: (more) => startProcess(folder, { ...options, ...more }),
    problems: async () => ((await service.status()).problem_details ?? []).map(({ kind }) => kind),
  };
}

const applied = (processes) => inEach(processes, (host) => host.applied);

test('a change is one version in every process, and a takeover keeps a local change and goes on following', async () => {
  const { processes, write, apply, afterLeader, problems } = await followingService(3, { size: 20 });
  write({ size: 30 });
  await expect
    .poll(() => inEach(processes, (host) => [host.seen, host.plane.config.version]))
    .toEqual(Array(3).fill([[30], 2]));
  await apply({ size: 5 });
  expect(await problems()).toEqual(['drift']);
  const [leader, ...others] = processes;
  await leader.stop('SIGKILL');
  await afterLeader(leader);
  expect(await applied(others)).toEqual([5, 5]);
  write({ size: 40 });
  await expect.poll(() => applied(others)).toEqual([40, 40]);
  await expect.poll(problems).toEqual([]);
});

test('a process that starts on a bad file runs what the others do, and one that starts on a new file brings it', async () => {
  const { processes, write, join, problems } = await followingService(1, { size: 20 });
  write({ size: 0 });
  processes.push(await join());
  expect([await applied(processes), await problems()]).toEqual([[20, 20], ['source_refused']]);
  expect(await processes[1].run((host) => host.plane.config.status().problems)).toEqual([]);
  write({ size: 30 });
  processes.push(await join());
  expect([await applied(processes), await problems()]).toEqual([[30, 30, 30], []]);
  expect(await processes[2].run((host) => host.atDeclaration)).toBe(30);
});

test('a record that only a follower declares is taken when it joins, whichever was there before', async () => {
  const { write, join, problems } = await followingService(1, { red: 1, green: 2 });
  const declare = (host) => {
    host.own = host.plane.records.int(process.env.OWN, { default: 0 });
  };
  const value = (one) => one.run((host) => host.own.value);
  const first = await join({ declare, env: { OWN: 'shop.red' } });
  expect([await value(first), await problems()]).toEqual([1, ['unknown_record']]);
  await first.stop();
  const second = await join({ declare, env: { OWN: 'shop.green' } });
  expect(await value(second)).toBe(2);
  write({ red: 1, green: 'many' });
  await expect.poll(problems).toContain('source_refused');
  write({ red: 1, green: 3 });
  await expect.poll(() => value(second)).toBe(3);
  write({ red: 1 });
  await expect.poll(() => value(second)).toBe(0);
});
