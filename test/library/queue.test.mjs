import { describe, expect, test } from 'vitest';
import { gate, MODES, startPlane } from '../support/plane.mjs';
import { sockctl } from '../support/project.mjs';
import { codesOf, detailOf } from '../support/wire.mjs';

describe.each(MODES)('with thread: $thread', (mode) => {
  test('async handlers run one at a time in order of arrival, while reads skip the queue', async () => {
    const { plane, call } = await startPlane(mode);
    const [release, steps] = [gate(), []];
    plane.method('step', {}, async ([name]) => {
      steps.push(`${name} starts`);
      await release.passed;
      steps.push(`${name} ends`);
    });
    const calls = [];
    const arrived = plane.metrics.find('sockctl.rpc.calls');
    for (const name of ['a', 'b', 'c']) {
      calls.push(call('step', [name]));
      await expect.poll(() => arrived.value).toBe(calls.length);
    }
    expect((await call('get_server_status')).result.data.is_draining).toBe('false');
    expect(steps).toEqual(['a starts']);
    release.open();
    await Promise.all(calls);
    expect(steps).toEqual(['a starts', 'a ends', 'b starts', 'b ends', 'c starts', 'c ends']);
  });

  test('a handler past its time limit is aborted, its caller told, and the queue moves on', async () => {
    const { plane, call } = await startPlane(mode);
    let seen;
    plane.method('hang', { timeoutMs: 30 }, (_params, { signal }) => {
      seen = signal;
      return new Promise(() => {});
    });
    expect(codesOf(await call('hang'))).toEqual([7010]);
    expect(seen.aborted).toBe(true);
    expect((await call('jot')).result).toBe('success');
  });

  test('what a handler throws becomes error 9, with the stack in the log alone', async () => {
    const { plane, call, log } = await startPlane(mode);
    const problems = [4000, 4001].map((code) => ({ code, message: `Problem ${code}.` }));
    plane.method('several', {}, () => Promise.reject(new sockctl.ExecutionError(problems)));
    plane.method('bug', {}, () => null.x);
    plane.method('odd', {}, () => Promise.reject(Object.create(null)));
    expect((await call('several')).error).toEqual({ code: 9, message: 'Error during execution', data: problems });
    const bug = await call('bug');
    expect([codesOf(bug), codesOf(await call('odd'))]).toEqual([[30000], [30000]]);
    expect(detailOf(bug)).not.toContain('queue.test');
    expect(log.find(({ message }) => message === 'A handler threw').stack).toContain('queue.test');
  });

  test('a result that JSON cannot hold is an internal error, and falsy ones are results', async () => {
    const { plane, call } = await startPlane(mode);
    const results = [1n, () => {}, null, 0, false, ''];
    plane.method('give', {}, ([at]) => results[at]);
    const replies = await Promise.all(results.map((_result, at) => call('give', [at])));
    expect(replies.map((reply) => reply.error?.code ?? reply.result)).toEqual([-32603, -32603, null, 0, false, '']);
  });

  test('a handler knows the calling process', async () => {
    const { call } = await startPlane(mode);
    expect((await call('caller')).result).toMatchObject({
      uid: process.getuid(),
      gid: process.getgid(),
      pid: process.pid,
    });
  });
});

test('a mistake in registering is named at once', async () => {
  const { plane } = await startPlane();
  const handler = () => {};
  expect(() => plane.method('jot', {}, handler)).toThrow('already registered');
  expect(() => plane.method('rpc.mine', {}, handler)).toThrow('belong to the protocol');
  expect(() => plane.method('a', { concurent: true }, handler)).toThrow('Did you mean concurrent?');
  expect(() => plane.records.int('a.b', { default: 0, min: 1 })).toThrow('a.b: the default must be at least 1');
  expect(() => sockctl.createControlPlane({ statedir: 'x' })).toThrow('Did you mean stateDir?');
  plane.method('faulty', { params: { type: 'objekt' } }, handler);
  expect(() => plane.check()).toThrow('The params schema of faulty');
});

test('a result is reused only if nothing in it can change', async () => {
  const { plane, call } = await startPlane();
  let count = 0;
  const inner = { count };
  const results = [
    Object.freeze({ inner }),
    Object.freeze({ toJSON: () => count }),
    Object.freeze(Object.defineProperty({}, 'count', { get: () => count, enumerable: true })),
    Object.freeze({ long: 'é日'.repeat(50_000) }),
    Object.freeze({ long: 'é'.repeat(100_000) }),
  ];
  plane.method('give', {}, ([at]) => results[at]);
  for (; count < 2; inner.count = ++count) {
    for (const [at, result] of results.entries())
      expect((await call('give', [at])).result).toEqual(JSON.parse(JSON.stringify(result)));
  }
});
