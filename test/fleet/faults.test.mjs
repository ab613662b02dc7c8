import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { HAS_ETCD, startEtcd } from '../support/etcd.mjs';
import { restoreEtcd, startMemberProcess, statesIn } from '../support/fleet-faults.mjs';
import { startLink } from '../support/link.mjs';
import { run } from '../support/processes.mjs';
import { seeded } from '../support/project.mjs';

const NAMES = ['a', 'b', 'c'];
const REVERT_AFTER_MS = 2000;
const SLOWLY = { timeout: 30_000, interval: 50 };

/** Each begins a fault, and gives what heals it. */
const MEMBER_FAULTS = {
  async kill({ members, start }, at) {
    await members[at].stop('SIGKILL');
    return () => start(at);
  },
  pause({ members }, at) {
    members[at].signal('SIGSTOP');
    return () => members[at].signal('SIGCONT');
  },
  silence: ({ links }, at) => silence(links[at]),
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

/** Asks etcd and no member. Each push has its size as its comment. Gives the current version. */
async function noteCommitted({ ctl, committed }) {
  const text = await ctl('get', '/sockctl/shop/history', '--print-value-only');
  const { versions } = JSON.parse(text.trim() || '{"versions":[]}');
  for (const { comment } of versions) committed.add(Number(comment));
  return { version: versions[0]?.version ?? 0, size: Number(versions[0]?.comment ?? 10) };
}

async function startWorld() {
  const etcd = await startEtcd({ size: 3 });
  const links = await Promise.all(NAMES.map(() => Promise.all(etcd.endpoints.map(startLink))));
  const members = [];
  async function start(at) {
    // Each member prefers another node.
    const endpoints = links[at].map((_, next) => links[at][(at + next) % 3].url);
    const fleet = { name: 'shop', member: NAMES[at], revertAfterMs: REVERT_AFTER_MS, etcd: { endpoints } };
    members[at] = await startMemberProcess(fleet, { folder: members[at]?.folder });
  }
  async function ctl(...args) {
    for (let tries = 1; ; tries++) {
      const argv = ['etcdctl', `--endpoints=${etcd.endpoints[0]}`, ...args];
      const { code, stdout, stderr } = await run(argv, { env: { ETCDCTL_API: '3' } });
      if (code === 0) return stdout;
      if (tries === 5) throw new Error(stderr);
    }
  }
  await Promise.all(NAMES.map((_, at) => start(at)));
  return { etcd, links, members, start, ctl, committed: new Set([10]), mayBeAhead: false };
}

/** What keeps the fleet from being at rest, with every member on a version that was committed. */
async function unsettled(world) {
  const { members, committed } = world;
  const status = await members[0].run(({ plane }) => plane.fleet.status());
  if (status.push || status.members.length < NAMES.length) return status;
  const current = await noteCommitted(world);
  for (const [at, { state, version }] of status.members.entries()) {
    const own = await members[at].run(({ plane, size }) => ({ size: size.value, ...plane.config.status() }));
    const isCurrent = state === 'in_sync' && version === current.version && own.size === current.size;
    const saysWhyNot = world.mayBeAhead && ['ahead', 'drifted'].includes(state) && committed.has(own.size);
    if (own.confirmBy || !(isCurrent || saysWhyNot)) return { current, states: statesIn(status), at, own };
  }
  world.mayBeAhead &&= status.members.some(({ state }) => state !== 'in_sync');
}

const { seed, numRuns } = seeded(5);
const PLACE = fc.nat(2);
const ROUND = fc.record({
  pusher: PLACE,
  member: PLACE,
  node: PLACE,
  fault: fc.constantFrom(...Object.keys(MEMBER_FAULTS)),
  isUnhealthy: fc.constantFrom(false, false, false, true),
  afterMs: fc.nat(500),
  forMs: fc.constantFrom(50, 300, 600, REVERT_AFTER_MS + 700),
});

test.skipIf(!HAS_ETCD)(
  'once faults have healed, each member is on the committed version or says why not',
  { timeout: 60_000 + numRuns * 20_000 },
  async () => {
    const world = await startWorld();
    const { members, committed } = world;
    const settle = (message) => expect.poll(() => unsettled(world), { ...SLOWLY, message }).toBeUndefined();
    const tally = {};
    await settle('At the start');
    for (const [at, round] of fc.sample(fc.noBias(ROUND), { seed, numRuns }).entries()) {
      const [etcdFault, begin] = Object.entries(ETCD_FAULTS)[at % 5];
      const size = 100 * (at + 1) + (round.isUnhealthy ? 13 : 0);
      const pushing = members[round.pusher].push(size, { waves: [1, 2], bakeSeconds: 0.1, comment: String(size) });
      await sleep(round.afterMs);
      const healMember = await MEMBER_FAULTS[round.fault](world, round.member);
      const healEtcd = await begin(world, round.node);
      await sleep(round.forMs);
      await healEtcd();
      await healMember();
      const result = await pushing;
      const place = `Seed ${seed}, round ${at}: ${JSON.stringify({ ...round, etcdFault, result })}`;
      await settle(place);
      const outcome = result.version ? 'committed' : (/taken back|was refused/.exec(result)?.[0] ?? 'not told');
      if (outcome !== 'not told' || round.isUnhealthy)
        expect(committed.has(size), place).toBe(outcome === 'committed' && !round.isUnhealthy);
      tally[outcome] = (tally[outcome] ?? 0) + 1;
    }
    // A fleet that had stopped taking pushes would pass all of the above.
    await expect.poll(() => members[0].push(7, { comment: '7' }), SLOWLY).toMatchObject({ members: 3, notes: [] });
    expect(await Promise.all(members.map((member) => member.size()))).toEqual([7, 7, 7]);
    if (process.env.FUZZ_RUNS) console.log(tally);
  },
);
