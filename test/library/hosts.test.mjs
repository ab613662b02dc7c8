import { expect, test } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { tempFolder } from '../support/project.mjs';
import { codesOf } from '../support/wire.mjs';

const mark = ({ call }, operation, more) => call('admin_host_set_status', { operation, host: ['a.test'], ...more });

test('a host is up only when no reason holds it down, across restarts', async () => {
  const folder = tempFolder();
  const first = await startPlane({ folder, stateDir: folder.at('state') });
  await mark(first, 'down', { time: '600' });
  await mark(first, 'down', { reason: 'active' });
  await mark(first, 'up', { reason: 'active' });
  await first.plane.close();
  const second = await startPlane({ folder, stateDir: folder.at('state') }, ({ hosts }) => ({
    up: hosts.isUp('a.test'),
  }));
  expect(second.up).toBe(false);
  expect((await second.call('admin_host_get_status', ['a.test', 'b.test'])).result).toEqual({
    statusList: [
      { hostname: 'a.test', status: expect.stringMatching(/^HOST_STATUS_DOWN,ACTIVE:UP:0:0,.*MANUAL:DOWN:\d+:600,/) },
    ],
    errorList: ['no record for b.test was found'],
  });
});

test('a host comes back after its time, and the service is told', async () => {
  const server = await startPlane();
  const seen = [];
  server.plane.hosts.onChange((name, up) => seen.push(`${name} ${up}`));
  await mark(server, 'down', { time: 1 });
  await expect.poll(() => seen).toEqual(['a.test false', 'a.test true']);
});

test('a hook that throws keeps the host as it was, and a name that could add a directive is refused', async () => {
  const server = await startPlane();
  server.plane.hosts.onChange(() => Promise.reject(new Error('the last upstream')));
  expect(codesOf(await mark(server, 'down'))).toEqual([7002]);
  expect(codesOf(await mark(server, 'down', { host: ['a; deny all'] }))).toEqual([2004]);
  expect([server.plane.hosts.isUp('a.test'), server.plane.hosts.list()]).toEqual([true, []]);
});
