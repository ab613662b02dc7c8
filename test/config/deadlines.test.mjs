// Deadlines across a step of the wall clock, and what the server does by itself while that keeps failing.
import fs from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { shopRecords, startPlane } from '../support/plane.mjs';
import { tempFolder } from '../support/project.mjs';
import { startProcess, startService } from '../support/shared.mjs';

const HOUR = 3_600_000;

function stepClock(ms) {
  const { now } = Date;
  const spy = vi.spyOn(Date, 'now').mockImplementation(() => now() + ms);
  onTestFinished(() => spy.mockRestore());
}

async function setAll({ plane }, seconds) {
  await plane.config.commit({ records: { size: 20 }, forSeconds: seconds });
  await plane.hosts.set(['a'], { up: false, seconds });
  await plane.config.commit({ records: { port: 81 }, confirmWithin: seconds });
}

/** The seconds that each deadline has left, by the times that are shown. */
function secondsLeft({ plane }) {
  const { confirmBy, temporary = [] } = plane.config.status();
  const marks = Object.values(plane.hosts.get('a').down).map(({ since, seconds }) => since + seconds * 1000);
  const times = [confirmBy, ...temporary.map(({ until }) => until), ...marks].filter(Boolean);
  return times.map((time) => (new Date(time) - Date.now()) / 1000);
}

const sizeAndPort = ({ records }) => {
  records.int('shop.size', { default: 10 });
  records.int('shop.port', { default: 80 });
};
const areNearly600 = (left) => left.length === 3 && left.every((seconds) => seconds > 540 && seconds < 601);

test('a step back puts off no deadline', async () => {
  const host = await startPlane({}, sizeAndPort);
  await setAll(host, 0.3);
  stepClock(-HOUR);
  await expect.poll(() => secondsLeft(host)).toEqual([]);
  expect(host.plane.config.export()).toEqual({ 'shop.size': 10, 'shop.port': 80 });
});

test.each([-HOUR, HOUR])('after a step of %i ms, the times that are shown are right', async (ms) => {
  const host = await startPlane({}, sizeAndPort);
  await setAll(host, 600);
  stepClock(ms);
  expect(secondsLeft(host)).toSatisfy(areNearly600);
  await host.plane.config.confirm();
});

test('a takeover after a step forward cuts no deadline short, and a restart after a step back adds no time', async () => {
  const service = await startService(2);
  const [leader, follower] = service.processes;
  await leader.run(setAll, 600);
  await follower.run((_, ms) => {
    const { now } = Date;
    Date.now = () => now() + ms;
  }, HOUR);
  await leader.stop('SIGKILL');
  await service.afterLeader(leader);
  const before = await follower.run(secondsLeft);
  expect(before).toSatisfy(areNearly600);
  await follower.stop('SIGKILL');

  vi.stubEnv('NODE_OPTIONS', `--import=data:text/javascript,const{now}=Date;Date.now=()=>now()-${HOUR}`);
  onTestFinished(() => vi.unstubAllEnvs());
  const restarted = await startProcess(service.folder);
  expect(Date.now() - (await restarted.run(() => Date.now()))).toBeGreaterThan(HOUR / 2);
  expect(await restarted.run(secondsLeft)).toSatisfy(areNearly600);
});

test('a record that only a follower declares goes back: at its end, at a deadline and by a rollback', async () => {
  const service = await startService(1);
  const follower = await startProcess(service.folder, {
    declare: (host) => Object.assign(host, { debug: host.plane.records.int('shop.debug', { default: 0 }) }),
  });
  const value = () => follower.run(({ debug }) => debug.value);
  await service.apply({ debug: 1 });
  for (const limit of [{ for_seconds: 0.2 }, { confirm_within: 0.2 }]) {
    const { version } = (await service.apply({ debug: 2 }, limit)).result;
    await expect.poll(() => follower.run(({ plane }) => plane.config.version)).toBe(version + 1);
    await expect.poll(value).toBe(1);
  }
  await service.apply({ debug: 3 }, { for_seconds: 600 });
  await service.call('admin_config_rollback');
  expect([await value(), (await service.status()).temporary]).toEqual([1, undefined]);
});

/** A program whose commands would hold up a commit for ten minutes, once the file `dead` is there. */
async function startWithProgram(commands) {
  const folder = tempFolder();
  folder.write('site.liquid', '{{ records["shop.pool.size"] }} {{ hosts["a"].up }}');
  const paths = { path: folder.at('site.conf'), template: folder.at('site.liquid'), cwd: folder.root };
  const site = { ...paths, timeoutMs: 600_000, ...commands };
  return startPlane({ folder, stateDir: folder.at('state'), managedFiles: { site } }, shopRecords);
}

test.each([
  ['an expiry', ({ config }) => config.commit({ records: { 'pool.size': 20 }, forSeconds: 1 })],
  ['the undo of a push', ({ config }) => config.commit({ records: { 'pool.size': 20 }, confirmWithin: 1 })],
  ['the end of a host mark', ({ hosts }) => hosts.set(['a'], { up: false, seconds: 1 })],
])('%s that waits for its verify gives way to a drain, and is done later', async (_, change) => {
  // It passes for the start and for the change, and then not until it is cured.
  const verify = ['sh', '-c', 'echo >> runs; test -e cured || test $(wc -l < runs) -le 2'];
  const { plane, folder } = await startWithProgram({ verify });
  const original = folder.read('site.conf');
  await change(plane);
  await expect.poll(() => folder.read('runs').length).toBeGreaterThan(2);
  await plane.drain.start();
  folder.write('cured', '');
  await expect
    .poll(() => [plane.config.status().problems, plane.hosts.isUp('a'), folder.read('site.conf')])
    .toEqual([[], true, original]);
});

test('a retry whose apply hangs gives way to a change', async () => {
  const apply = ['sh', '-c', 'if test -e hang; then touch hanging; exec sleep 600; fi; test ! -e dead'];
  const { plane, folder, motto } = await startWithProgram({ apply });
  await plane.config.commit({ records: { 'pool.size': 20 }, forSeconds: 1 });
  folder.write('dead', '');
  await expect.poll(() => plane.config.status().problems.join()).toMatch(/the time is up/);
  folder.write('hang', '');
  await expect.poll(() => folder.exists('hanging')).toBe(true);
  await plane.config.commit({ records: { motto: 'through' } });
  expect(motto.value).toBe('through');
  fs.rmSync(folder.at('hang'));
});

test('what cannot be saved runs no hook, but for the first undo of a push, and is done once there is room', async () => {
  const calls = [];
  const start = () =>
    startPlane({ stateDir: tempFolder().at('state') }, (plane) => {
      shopRecords(plane).size.onChange((size) => calls.push(size));
      plane.hosts.onChange((_, up) => calls.push(up));
    });
  const [timed, pushed] = await Promise.all([start(), start()]);
  await timed.plane.config.commit({ records: { 'pool.size': 20 }, forSeconds: 1 });
  await timed.plane.hosts.set(['a'], { up: false, seconds: 1 });
  await pushed.plane.config.commit({ records: { 'pool.size': 30 }, confirmWithin: 1 });
  const full = vi.spyOn(fs, 'writeSync').mockImplementation(() => {
    throw Object.assign(new Error('no space left'), { code: 'ENOSPC' });
  });
  onTestFinished(() => full.mockRestore());
  const failures = ({ log }) => log.filter(({ message }) => /no space left/.test(message)).length;
  await expect.poll(() => Math.min(failures(timed), failures(pushed))).toBeGreaterThan(1);
  expect(calls).toEqual([20, false, 30, 10]);
  full.mockRestore();
  await expect.poll(() => [timed, pushed].map(({ plane }) => plane.config.version)).toEqual([2, 2]);
  await expect.poll(() => calls.slice(4).sort()).toEqual([10, true]);
});
