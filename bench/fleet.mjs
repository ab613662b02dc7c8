import assert from 'node:assert/strict';
import { fork, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { bareEtcd, startMember } from './fleet-parts.mjs';
import { folder, interleaved, median, timed } from './rig.mjs';

const MEMBERS = 1000;
const PROCESSES = 4;
/** A lease lasts 60 seconds and is renewed every 24 at most, so this holds three renewals of each. */
const IDLE_SECONDS = Number(process.env.BENCH_IDLE_SECONDS ?? 72);
const TICKS_A_SECOND = 100;

async function freeUrl() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return `http://127.0.0.1:${port}`;
}

async function startEtcd(dir) {
  const [url, peer] = [await freeUrl(), await freeUrl()];
  const flags = [
    `--data-dir=${dir}/etcd`,
    `--listen-client-urls=${url}`,
    `--advertise-client-urls=${url}`,
    `--listen-peer-urls=${peer}`,
    `--initial-advertise-peer-urls=${peer}`,
    `--initial-cluster=default=${peer}`,
  ];
  const child = spawn('etcd', flags, { stdio: 'ignore' });
  process.on('exit', () => child.kill('SIGKILL'));
  while (
    !(await bareEtcd(url)
      .put('/bare/ready', 'yes')
      .catch(() => false))
  ) {
    assert.equal(child.exitCode, null, 'etcd did not start');
    await sleep(50);
  }
  return { url, child };
}

function cpuSecondsOf({ pid }) {
  const [user, system] = fs.readFileSync(`/proc/${pid}/stat`, 'utf8').split(' ').slice(13, 15);
  return (Number(user) + Number(system)) / TICKS_A_SECOND;
}

function startProcesses(kind, url, dir, count) {
  const names = Array.from({ length: count }, (_, at) => `member-${at}`);
  return Promise.all(
    Array.from({ length: PROCESSES }, async (_, share) => {
      const own = names.filter((_name, at) => at % PROCESSES === share);
      const child = fork(new URL('fleet-members.mjs', import.meta.url), [kind, url, dir, ...own]);
      const [message] = await Promise.race([once(child, 'message'), once(child, 'exit')]);
      assert.equal(message, 'ready', `The ${kind} did not start`);
      return child;
    }),
  );
}

const stop = (children) => Promise.all(children.map((child) => child.kill('SIGKILL') && once(child, 'exit')));

/** An etcd with so many members, of which the one in this process pushes, and with as many bare watchers. */
async function startFleet(count) {
  const dir = fs.mkdtempSync(path.join(folder, 'fleet-'));
  const { url, child: etcd } = await startEtcd(dir);
  const plane = await startMember(url, dir, 'pusher');
  const members = await startProcesses('members', url, dir, count - 1);
  const watchers = await startProcesses('watchers', url, dir, count);
  const inSync = async () => (await plane.fleet.status()).members.filter(({ state }) => state === 'in_sync').length;
  while ((await inSync()) < count) await sleep(200);
  const bare = bareEtcd(url);
  let onReply;
  await bare.watch('/bare/replies/', () => onReply());
  const waves = [];
  let value = 0;
  return {
    waves,
    bare: () =>
      timed(() => {
        let left = count;
        const replies = new Promise((resolve) => {
          onReply = () => --left === 0 && resolve();
        });
        return Promise.all([replies, bare.put('/bare/push/value', String(++value))]);
      }),
    push: () =>
      timed(async () => {
        const times = {};
        const progress = (_amount, text) => {
          times[text.split(/[ :]/)[0]] = performance.now();
        };
        const result = await plane.fleet.push({ records: { 'pool.size': ++value } }, { waves: ['100%'] }, { progress });
        assert.deepEqual([result.changed, result.waves, result.notes], [count, [count], []]);
        // From the last answer to the dry run until the last member has it and is healthy.
        waves.push(times.Wave - times.Dry);
      }),
    async idleCores() {
      bare.close();
      await stop(watchers.splice(0));
      const before = cpuSecondsOf(etcd);
      await sleep(IDLE_SECONDS * 1000);
      const cores = (cpuSecondsOf(etcd) - before) / IDLE_SECONDS;
      assert.equal(await inSync(), count);
      return cores;
    },
    async stop() {
      bare.close();
      await plane.close();
      await stop([...watchers, ...members]);
      await stop([etcd]);
    },
  };
}

async function measure({ push, bare, waves }, warmUps) {
  const figures = await interleaved({ push, bare }, warmUps);
  return { ...figures, wave: median(waves.slice(warmUps)) };
}

export async function* fleet() {
  if (spawnSync('etcd', ['--version']).error) {
    console.log('\nThe fleet suite is skipped, since etcd is not installed.');
    return;
  }
  const tenth = await startFleet(MEMBERS / 10);
  // Each process runs the same code as often before it is timed, whatever its number of members.
  const few = await measure(tenth, 10);
  await tenth.stop();
  const whole = await startFleet(MEMBERS);
  const many = await measure(whole, 1);
  yield {
    work: 'A push to 1,000 members in one wave',
    unit: 'ms',
    figures: { 'the wave': many.wave, 'the whole push': many.push, 'bare etcd': many.bare },
    ratios: [
      ['of bare etcd for the wave', many.wave / many.bare, '≤ 5'],
      ['of bare etcd for the whole push', many.push / many.bare],
    ],
  };
  yield {
    work: 'The same to 100 members',
    unit: 'ms',
    figures: { 'the wave': few.wave, 'the whole push': few.push, 'bare etcd': few.bare },
    ratios: [
      ["times the wave's time for ten times the members", many.wave / few.wave, '≤ 12'],
      ["times the whole push's time", many.push / few.push, '≤ 12'],
      ["times bare etcd's time", many.bare / few.bare],
    ],
  };
  const cores = await whole.idleCores();
  yield {
    work: "etcd's CPU time for an idle fleet of 1,000",
    unit: 'ms a second',
    figures: { etcd: cores * 1000 },
    ratios: [['of a core', cores, '≤ 0.1']],
  };
  await whole.stop();
}
