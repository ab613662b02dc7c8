import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { HAS_ETCD, startEtcd } from '../support/etcd.mjs';
import { restoreEtcd, startMixedMember } from '../support/fleet-faults.mjs';
import { startLink } from '../support/link.mjs';
import { run } from '../support/processes.mjs';
import { seeded } from '../support/project.mjs';

/** Each also declares `size`. a is the only edge, b's build is older than `limit`, and c is a shared service. */
const MEMBERS = [
  { name: 'a', declares: ['limit', 'edge'], count: 1 },
  { name: 'b', declares: [], count: 1 },
  { name: 'c', declares: ['limit'], count: 2 },
];
const [OLDER, SHARED] = [1, 2];
const DEFAULT = 10;
const REVERT_AFTER_MS = 2000;
const SLOWLY = { timeout: 30_000, interval: 50 };

/** Each begins a fault, and gives what heals it. */
const MEMBER_FAULTS = {
  kill: ({ members }, at) => kill(members[at], members[at].processes),
  pause({ members }, at) {
    const signal = (name) => members[at].processes.map((one) => one.signal(name));
    signal('SIGSTOP');
    return () => signal('SIGCONT');
  },
  silence: ({ links }, at) => silence(links[at]),
  'kill a worker': ({ members }) => kill(members[SHARED], members[SHARED].processes.slice(1)),
  async 'change the build'({ members }) {
    const member = members[OLDER];
    await member.stop(member.processes, 'SIGTERM');
    member.declares = member.declares.length > 0 ? [] : ['limit'];
    return member.start;
  },
  'kill the leader': ({ members }) => kill(members[SHARED], members[SHARED].processes.slice(0, 1)),
};
const ETCD_FAULTS = {
  none: () => () => {},
  async 'kill a node'({ etcd }, at) {
    await etcd.nodes[at].kill();
    return () => etcd.nodes[at].start();
  },
  'lose quorum'({ etcd }, at) {
    const signal = (name) => etcd.nodes.map((node, other) => other === at || node.signal(name));
    signal('SIGSTOP');
    return () => signal('SIGCONT');
  },
  /** It compacts as the fault ends, past all that a member has missed. */
  compact:
    ({ ctl }) =>
    async () => {
      const { header } = JSON.parse(await ctl('put', 'other', 'value', '-w', 'json'));
      await ctl('compact', String(header.revision));
    },
  /** The snapshot is taken as the fault begins, and so may hold a push in progress. */
  async restore(world) {
    const snapshot = world.etcd.folder.at('snapshot');
    await world.ctl('snapshot', 'save', snapshot);
    return async () => {
      const heal = silence(world.links.flat());
      await sleep(100);
      await noteCommitted(world);
      await restoreEtcd(world.etcd, snapshot);
      world.mayBeAhead = true;
      heal();
    };
  },
};

function silence(links) {
  for (const link of links) link.silence();
  return () => links.map((link) => link.heal());
}

async function kill(member, processes) {
  await member.stop(processes, 'SIGKILL');
  return member.start;
}

/**
 * Asks etcd and no member, and gives the current version with its values. A push gives one number to all that it
 * names, and has that as its comment.
 */
async function noteCommitted({ ctl, committed }) {
  const read = async (key) =>
    JSON.parse((await ctl('get', `/sockctl/shop/${key}`, '--print-value-only')).trim() || '{}');
  const { versions = [] } = await read('history');
  for (const { comment } of versions) committed.add(Number(comment));
  const [latest] = versions;
  if (!latest) return { version: 0, values: {} };
  const { records } = await read(`documents/${latest.id}`);
  const values = Object.fromEntries(records.map(({ name, value }) => [name, value]));
  for (const name of latest.names) expect(values[name], name).toBe(Number(latest.comment));
  return { version: latest.version, values };
}

async function startWorld() {
  const etcd = await startEtcd({ size: 3 });
  const links = await Promise.all(MEMBERS.map(() => Promise.all(etcd.endpoints.map(startLink))));
  const members = await Promise.all(
    MEMBERS.map(({ name, ...kind }, at) => {
      // Each member prefers another node.
      const endpoints = links[at].map((_, next) => links[at][(at + next) % 3].url);
      return startMixedMember(
        { name: 'shop', member: name, revertAfterMs: REVERT_AFTER_MS, etcd: { endpoints } },
        kind,
      );
    }),
  );
  async function ctl(...args) {
    for (let tries = 1; ; tries++) {
      const argv = ['etcdctl', `--endpoints=${etcd.endpoints[0]}`, ...args];
      const { code, stdout, stderr } = await run(argv, { env: { ETCDCTL_API: '3' } });
      if (code === 0) return stdout;
      if (tries === 5) throw new Error(stderr);
    }
  }
  return { etcd, links, members, ctl, committed: new Set([DEFAULT]), mayBeAhead: false, held: undefined };
}

/**
 * What keeps the fleet from being at rest, where every process of every member runs the current version, or the status
 * says why not. A reason counts only if the test has given cause for it, and never excuses a value that was not committed.
 */
async function unsettled(world) {
  const { members, committed } = world;
  const status = await members[0].status();
  if (status.push || status.members.length < members.length) return status;
  const current = await noteCommitted(world);
  for (const [at, shown] of status.members.entries()) {
    const processes = await members[at].look();
    const running = processes.flatMap(({ values }) => values);
    const stale = running.filter(([name, value]) => value !== (current.values[name] ?? DEFAULT));
    const isCurrent = shown.state === 'in_sync' && shown.version === current.version && stale.length === 0;
    const blamesRestore = world.mayBeAhead && ['ahead', 'drifted'].includes(shown.state);
    const blamesHold =
      world.held === at &&
      shown.state !== 'in_sync' &&
      shown.error === 'Held here: shop.size.' &&
      stale.every(([name]) => name === 'shop.size');
    const saysWhyNot = (blamesRestore || blamesHold) && running.every(([, value]) => committed.has(value));
    if (processes.some(({ confirmBy }) => confirmBy) || !(isCurrent || saysWhyNot))
      return JSON.stringify({ current, shown, processes });
  }
  world.mayBeAhead &&= status.members.some(({ state }) => state !== 'in_sync');
}

/** The change that gives this value to each of the records. */
const changeOf = (names, value) => ({
  records: Object.fromEntries(names.map((name) => [name, value])),
  ...(names.some((name) => name !== 'size') && { whereDeclared: true }),
});

const { seed, numRuns } = seeded(6);
const PLACE = fc.nat(2);
const ROUND = fc.record({
  pusher: PLACE,
  member: PLACE,
  node: PLACE,
  names: fc.constantFrom(['size'], ['size', 'limit'], ['size', 'limit', 'edge'], ['edge']),
  hold: fc.constantFrom('none', 'none', 'before', 'during'),
  /** The member with the hold, counted from the pusher, who never has it and so always tries the value. */
  holder: fc.constantFrom(1, 2),
  isUnhealthy: fc.constantFrom(false, false, false, true),
  afterMs: fc.nat(500),
  forMs: fc.constantFrom(50, 300, 600, REVERT_AFTER_MS + 700),
});

/** There are six of the one kind and five of the other, so 30 rounds have every pair. */
const inTurn = (faults, at) => Object.keys(faults)[at % Object.keys(faults).length];

test.skipIf(!HAS_ETCD)(
  'once faults have healed, each member is on the committed version or says why not',
  { timeout: 60_000 + numRuns * 30_000 },
  async () => {
    const world = await startWorld();
    const { members, committed } = world;
    const settle = (message) => expect.poll(() => unsettled(world), { ...SLOWLY, message }).toBeUndefined();
    const pushCalmly = (names, value, message) =>
      expect
        .poll(() => members[0].push(changeOf(names, value), { comment: String(value) }), { ...SLOWLY, message })
        .toMatchObject({ members: 3 });
    const tally = {};
    await settle('At the start');
    for (const [at, round] of fc.sample(fc.noBias(ROUND), { seed, numRuns }).entries()) {
      const [fault, etcdFault] = [inTurn(MEMBER_FAULTS, at + seed), inTurn(ETCD_FAULTS, at)];
      const isUnhealthy = round.isUnhealthy && round.names.includes('size');
      const value = 100 * (at + 1) + (isUnhealthy ? 13 : 0);
      world.held = round.hold === 'none' ? undefined : (round.pusher + round.holder) % 3;
      const holder = members[world.held];
      if (round.hold === 'before') await holder.hold();
      const how = { waves: [1, 2], bakeSeconds: 0.1, comment: String(value) };
      const pushing = members[round.pusher].push(changeOf(round.names, value), how);
      await sleep(round.afterMs);
      if (round.hold === 'during') await holder.hold();
      const healMember = await MEMBER_FAULTS[fault](world, round.member);
      const healEtcd = await ETCD_FAULTS[etcdFault](world, round.node);
      await sleep(round.forMs);
      await healEtcd();
      await healMember();
      const result = await pushing;
      const place = `Seed ${seed}, round ${at}: ${JSON.stringify({ ...round, fault, etcdFault, result })}`;
      await settle(place);
      const isCommitted = result.version !== undefined;
      const outcome = isCommitted ? 'committed' : (/taken back|was refused/.exec(result)?.[0] ?? 'not told');
      if (outcome !== 'not told' || isUnhealthy) expect(committed.has(value), place).toBe(isCommitted && !isUnhealthy);
      tally[outcome] = (tally[outcome] ?? 0) + 1;
      if (!holder) continue;
      // Faults stop many a push, so one with no fault makes sure that the hold has something to keep out.
      await pushCalmly(['size', 'limit'], value + 1, place);
      await settle(`${place}, with the hold`);
      const keptOut = round.hold === 'before' ? [value, value + 1] : [value + 1];
      for (const size of await holder.sizes()) expect(keptOut, place).not.toContain(size);
      await holder.release();
      world.held = undefined;
      await settle(`${place}, after the hold`);
      tally.holds = (tally.holds ?? 0) + 1;
    }
    // A fleet that had stopped taking pushes would pass all of the above.
    const last = () => members[0].push(changeOf(['size', 'limit', 'edge'], 7), { comment: '7' });
    await expect.poll(last, SLOWLY).toMatchObject({ members: 3, notes: [] });
    await settle('At the end');
    expect(await Promise.all(members.map((member) => member.sizes()))).toEqual([[7], [7], [7, 7]]);
    if (process.env.FUZZ_RUNS) console.log(tally);
  },
);
