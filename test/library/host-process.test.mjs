import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import pino from 'pino';
import { describe, expect, test } from 'vitest';
import { createClient } from '../../dist/src/client/index.js';
import { gate, MODES, shopRecords, startPlane } from '../support/plane.mjs';
import { tempFolder } from '../support/project.mjs';

function pinoLines(level = 'info', onLine = () => {}) {
  const lines = [];
  const write = (line) => {
    lines.push(JSON.parse(line));
    onLine();
  };
  return { lines, logger: pino({ level }, { write }) };
}

test.each(['trace', 'info', 'error', 'silent'])('each write is audited by a pino that starts at %s', async (level) => {
  const { lines, logger } = pinoLines(level);
  const { apply } = await startPlane({ logger }, shopRecords);
  expect(logger.level).toBe(level);
  for (const [at, next] of [level, 'warn', 'silent', 'info'].entries()) {
    logger.level = next;
    await apply({ 'pool.size': 20 + at });
    expect(logger.level).toBe(next);
  }
  expect(lines.filter(({ msg }) => msg === 'audit')).toHaveLength(4);
});

describe('what the host throws is logged under err, with its secrets masked', () => {
  const fail = () => {
    const parts = new AggregateError([new RangeError('part one'), 'part first-secret'], 'both failed');
    const cause = new Error('refused first-secret');
    const error = Object.assign(new TypeError('outer first-secret', { cause }), {
      code: 'E_POOL',
      url: 'first-secret',
    });
    cause.cause = error;
    error.errors = [parts];
    throw error;
  };
  const change = ({ apply }) => apply({ 'pool.size': 3 });
  test.each([
    ['handler', (plane) => plane.method('fail', {}, fail), ({ call }) => call('fail')],
    ['hook', (_plane, { size }) => size.onChange(fail), change],
    ['rule', (plane, { size }) => plane.records.rule((next) => next(size) === 3 && fail()), change],
    [
      'subscriber',
      (plane) => plane.messages.on('a', fail),
      ({ call }) => call('admin_plugin_send_basic_msg', { tag: 'a' }),
    ],
  ])('by a %s', async (kind, declare, provoke) => {
    const { lines, logger } = pinoLines();
    await provoke(await startPlane({ logger }, (plane) => void declare(plane, shopRecords(plane))));
    const { err } = lines.find(({ msg }) => msg === `A ${kind} threw`);
    expect(err).toMatchObject({ type: 'TypeError', code: 'E_POOL', message: 'outer ********: refused ********' });
    expect(err.stack).toMatch(/host-process\.test.*caused by: Error: refused/s);
    expect(err.aggregateErrors[0].aggregateErrors.map(({ message }) => message)).toEqual(['part one', 'part ********']);
    expect(JSON.stringify(lines)).not.toContain('first-secret');
  });
});

test("a secret's handle shows no value, however it is copied", async () => {
  const { key, size, apply } = await startPlane({}, shopRecords);
  await apply({ api_key: 'second-secret' });
  const shown = [key, { ...key }].flatMap((one) => [JSON.stringify(one), inspect(one, { depth: 9, showHidden: true })]);
  expect(shown.join()).not.toMatch(/(first|second)-secret/);
  expect([key.value, JSON.stringify(size)]).toEqual(['second-secret', '{"name":"shop.pool.size","value":10}']);
});

test('stored values that break a new rule are reported until they are put right', async () => {
  const folder = tempFolder();
  const options = { folder, stateDir: folder.at('state') };
  const first = await startPlane(options, shopRecords);
  await first.apply({ 'pool.size': 2 });
  await first.plane.close();
  const { plane, log, apply } = await startPlane(options, (plane) => {
    const { size } = shopRecords(plane);
    plane.records.rule((next) => (next(size) < 5 ? 'The pool is too small.' : undefined));
  });
  expect(plane.config.status().problems).toEqual([expect.stringContaining('too small')]);
  expect(log.filter(({ level, message }) => level === 'warn' && message.includes('too small'))).toHaveLength(1);
  await apply({ 'pool.size': 6 });
  expect(plane.config.status().problems).toEqual([]);
});

test.each(MODES)('an event that overtakes the reply to subscribe is an event (%o)', async (mode) => {
  let onLine = () => {};
  const { logger } = pinoLines('debug', () => onLine());
  const { plane, socket } = await startPlane({ ...mode, logger });
  onLine = () => plane.publish('log', 'early');
  const events = await createClient({ socket }).subscribe(['log']);
  expect((await events.next()).value).toMatchObject({ topic: 'log', data: 'early' });
  await events.return();
});

test("close waits for a cancelled job's clean-up, but only for the grace time", async () => {
  const [started, cleaned] = [gate(), []];
  const { plane, log } = await startPlane({ limits: { closeGraceMs: 300 } }, (plane) => {
    plane.method('stubborn', { job: true }, () => new Promise(() => {}));
    plane.method('tidy', { job: true }, async (_params, { signal }) => {
      started.open();
      await sleep(60_000, undefined, { signal }).catch(() => sleep(20));
      cleaned.push('tidy');
    });
  });
  const calls = Promise.allSettled([plane.call('stubborn'), plane.call('tidy')]);
  await started.passed;
  await plane.close();
  expect(cleaned).toEqual(['tidy']);
  expect(log.find(({ message }) => message.includes('close_grace_ms')).methods).toEqual(['stubborn']);
  await calls;
});

test('a slow handler is named in the status while it runs, and logged once', async () => {
  let held;
  const { call, log } = await startPlane({}, (plane) => plane.method('reindex', {}, () => held.passed));
  const problems = async () => (await call('get_server_status')).result.data.problems;
  for (const _round of [1, 2]) {
    held = gate();
    const reply = call('reindex');
    await expect.poll(problems).toEqual([expect.stringMatching(/^reindex, called by .* a drain/)]);
    held.open();
    await reply;
    expect(await problems()).toEqual([]);
  }
  expect(log.filter(({ message }) => message.includes('concurrent, or a job'))).toHaveLength(1);
});

test('every call that takes options refuses a misspelt one, and names the right one', async () => {
  const { plane, socket, size } = await startPlane({}, shopRecords);
  const client = createClient({ socket });
  const calls = [
    ['dryRun', () => plane.config.commit({ records: { 'pool.size': 3 }, dry_run: true })],
    ['dryRun', () => plane.config.rollback({ dryrun: true })],
    ['key', () => plane.config.add('a', 1, { kye: 'a' })],
    ['comment', () => plane.config.remove('a', 1, { coment: 'a' })],
    ['force', () => plane.config.reload({ forced: true })],
    ['binary', () => plane.config.contents({ bytes: true })],
    ['noNewConnections', () => plane.drain.start({ no_new_connections: true })],
    ['seconds', () => plane.hosts.set(['a'], { up: false, second: 5 })],
    ['access', () => plane.publish('a', 1, { acess: 'write' })],
    ['immediate', () => size.onChange(() => {}, { immediately: true })],
    ['timeoutMs', () => client.call('get_server_status', {}, { timeout: 5 })],
    ['timeoutMs', () => client.job('a', {}, { timeout_ms: 5 }).result],
    ['params', () => client.batch([{ method: 'a', param: {} }])],
  ];
  for (const [right, call] of calls)
    await expect(async () => call()).rejects.toThrow(new RegExp(`no option.*${right}`));
  expect([size.value, plane.drain.active, plane.hosts.isUp('a')]).toEqual([10, false, true]);
});
