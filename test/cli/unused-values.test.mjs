// `config reset` of a stored value that no record takes.
import { describe, expect, test } from 'vitest';
import { follow } from '../support/follow.mjs';
import { MODES, startPlane } from '../support/plane.mjs';
import { cli } from '../support/processes.mjs';
import { tempFolder } from '../support/project.mjs';
import { startProcess } from '../support/shared.mjs';
import { call } from '../support/wire.mjs';

const configOn = (socket) => (line) => cli(['--socket', socket, 'config', ...line.split(' ')]);
const problemsOf = ({ config }) => (config.status().problemDetails ?? []).map((one) => `${one.kind} ${one.subject}`);
const later = ({ records }) => ({
  longer: records.int('shop.token_days', { default: 1 }),
  size: records.int('shop.size', { default: 1, max: 5 }),
});

/** A service whose earlier build declared shop.token, and took a larger shop.size. */
async function upgraded(mode, before = () => {}) {
  const folder = tempFolder();
  const options = { ...mode, folder, stateDir: folder.at('state') };
  const earlier = await startPlane(options, ({ records }) => {
    records.string('shop.token', { default: '', secret: true });
    records.int('shop.token_days', { default: 1 });
    records.int('shop.size', { default: 1 });
  });
  await earlier.apply({ token: 'hunter2', token_days: 7, size: 9 });
  await before(earlier.plane);
  await earlier.plane.close();
  const service = await startPlane(options, later);
  return { ...service, config: configOn(service.socket) };
}

describe.each(MODES)('with %o', (mode) => {
  test('the cure that the problem names drops the value unseen, as a version that can be rolled back', async () => {
    const { plane, config, longer } = await upgraded(mode);
    expect(plane.config.status().problems).toContainEqual(expect.stringMatching(/: sockctl config reset shop.token$/));
    const results = [await config('reset shop.token --dry-run'), await config('reset shop.token')];
    expect(results[1]).toEqual({ code: 0, stdout: 'Reset shop.token\n', stderr: '' });
    expect([problemsOf(plane), plane.config.status().version, longer.value]).toEqual([
      ['invalid_value shop.size'],
      2,
      7,
    ]);
    results.push(await config('history 2'), await config('rollback -f json'));
    expect(problemsOf(plane)).toContain('unknown_record shop.token');
    expect(JSON.stringify(results)).not.toContain('hunter2');
    expect(plane.records.string('shop.token', { default: '' }).value).toBe('hunter2');
  });
});

test('a pattern leaves it, a near name is pointed to it, and a hold keeps it', async () => {
  const { plane, config } = await upgraded({}, ({ config }) => config.hold({ names: ['shop.token'], reason: 'audit' }));
  expect((await config('reset shop.tok.*')).stdout).toBe('Reset shop.token_days\n');
  expect((await config('reset shop.tokn')).stderr).toContain('Did you mean shop.token?');
  expect(await config('reset shop.token')).toMatchObject({ code: 2, stderr: expect.stringContaining('it is held') });
  expect((await config('release shop.token')).code).toBe(0);
  expect((await config('reset shop.token shop.size')).stdout).toBe('Reset shop.token\nReset shop.size\n');
  expect(problemsOf(plane)).toEqual([]);
});

test('a followed file that still names it is told of, and gives it to a build that declares it again', async () => {
  const withRetries = (plane) => ({ ...later(plane), retries: plane.records.int('shop.retries', { default: 1 }) });
  const { plane, folder } = await follow({ retries: 3 }, { declare: withRetries });
  await plane.close();
  const without = await follow(undefined, { folder, declare: later });
  expect(await configOn(without.socket)('reset shop.retries')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('shop.retries: the records file still names it.'),
  });
  expect(without.problems()).toEqual(['unknown_record retries']);
  await without.plane.close();
  const again = await follow(undefined, { folder, declare: withRetries });
  expect([again.retries.value, again.problems()]).toEqual([3, []]);
});

test('a value that another process uses is reset only through that process, and not if it is read-only', async () => {
  const folder = tempFolder();
  const earlier = await startPlane({ folder, stateDir: folder.at('state') }, ({ records }) => {
    for (const name of ['shop.extra', 'shop.cores']) records.int(name, { default: 1 });
  });
  await earlier.apply({ extra: 2, cores: 2 });
  await earlier.plane.close();
  await startProcess(folder);
  const declare = (host) => {
    host.extra = host.plane.records.int('shop.extra', { default: 1 });
    host.cores = host.plane.records.int('shop.cores', { default: 1, access: 'read_only' });
  };
  const other = await startProcess(folder, { declare });
  const config = configOn(earlier.socket);
  expect((await config('reset shop.extra')).code).toBe(2);
  expect(await other.run(({ extra }) => extra.value)).toBe(2);
  expect((await config(`reset shop.extra --pid ${other.pid}`)).stdout).toBe('Reset shop.extra\n');
  const { error } = await call(earlier.socket, 'admin_config_apply', { reset: ['shop.cores'] });
  expect(error?.data[0].message).toContain('only the records file can set it');
  expect(await other.run(({ extra, cores }) => [extra.value, cores.value])).toEqual([1, 2]);
});
