import fs from 'node:fs';
import { afterAll, beforeAll, describe, test } from 'vitest';
import { startEtcd } from './etcd.mjs';
import { startMember } from './fleet.mjs';
import { run } from './processes.mjs';
import { cleaningUpWith, tempFolder } from './project.mjs';
import { inEach, startProcess } from './shared.mjs';

/** Longer than any test, so that no lease or trial ends unless the test asks for that. */
const REVERT_AFTER_MS = 200_000;

/** Runs in a member's process. `skip` moves its monotonic clocks on, and wakes the long timers that wait for them. */
function declare(host) {
  host.plane.health.check('size', () => host.size.value % 100 !== 13);
  const [{ bigint }, now, { setTimeout }] = [process.hrtime, performance.now.bind(performance), globalThis];
  const waiting = [];
  let skippedMs = 0;
  process.hrtime.bigint = () => bigint() + BigInt(skippedMs * 1e6);
  performance.now = () => now() + skippedMs;
  globalThis.setTimeout = (work, ms, ...args) => {
    if (ms > 100_000) waiting.push(work);
    return setTimeout(work, ms, ...args);
  };
  host.skip = (ms) => {
    skippedMs += ms;
    for (const work of waiting.splice(0)) work();
  };
}

/** A member in a process of its own. It is unhealthy with a size that ends in 13. */
export async function startMemberProcess(fleet, { folder = tempFolder(), ...options } = {}) {
  const started = await startProcess(folder, { shared: false, thread: false, fleet, declare, ...options });
  return {
    ...started,
    folder,
    size: () => started.run(({ size }) => size.value),
    seen: () => started.run(({ seen }) => seen),
    status: () => started.run(({ plane }) => plane.fleet.status()),
    // A value shows before its commit ends and its deadline is set. To look for drift waits for that end.
    passDeadline: () =>
      started.run(({ plane, skip }, ms) => plane.config.drift().then(() => skip(ms)), REVERT_AFTER_MS),
    /** Resolves to the result, or to the error's message. */
    push: (size, how) =>
      started
        .run(({ plane }, [size, how]) => plane.fleet.push({ records: { size } }, how ?? {}), [size, how])
        .catch(({ message }) => message),
  };
}

/** Runs in a member's process. `applied` has what each record's hook last took up. */
function declareRecords(host, names) {
  host.plane.health.check('size', () => host.size.value % 100 !== 13);
  const records = [host.size, ...names.map((name) => host.plane.records.int(`shop.${name}`, { default: 10 }))];
  const applied = new Map(records.map(({ name, value }) => [name, value]));
  for (const record of records) record.onChange((value) => void applied.set(record.name, value));
  host.values = () => [...records.map(({ name, value }) => [name, value]), ...applied];
}

/**
 * A member of `count` processes, which declare `size` and the records that `declares` names. The first process leads
 * and the last takes the calls. `start` replaces those that were stopped. It is unhealthy with a size that ends in 13.
 */
export async function startMixedMember(fleet, { declares, count }) {
  const folder = tempFolder();
  const inLast = (fn, argument) => member.processes.at(-1).run(fn, argument);
  const member = {
    declares,
    processes: [],
    async start() {
      const declare = `(host) => (${declareRecords})(host, ${JSON.stringify(member.declares)})`;
      while (member.processes.length < count)
        member.processes.push(await startProcess(folder, { shared: count > 1, thread: false, fleet, declare }));
    },
    async stop(processes, signal) {
      member.processes = member.processes.filter((one) => !processes.includes(one));
      await Promise.all(processes.map((one) => one.stop(signal)));
    },
    look: () => inEach(member.processes, ({ plane, values }) => ({ values: values(), ...plane.config.status() })),
    sizes: () => inEach(member.processes, ({ size }) => size.value),
    status: () => inLast(({ plane }) => plane.fleet.status()),
    hold: () => inLast(({ plane }) => plane.config.hold({ names: ['shop.size'], reason: 'an incident' })),
    release: () => inLast(({ plane }) => plane.config.release({ all: true })),
    /** Resolves to the result, or to the error's message. */
    push: (change, how) =>
      inLast(({ plane }, [change, how]) => plane.fleet.push(change, how), [change, how]).catch(
        ({ message }) => message,
      ),
  };
  await member.start();
  return member;
}

export const statesIn = ({ members }) => members.map(({ name, state, version }) => `${name} ${state} ${version}`);

/** Puts every node back to a snapshot, or with none empties it. */
export async function restoreEtcd({ nodes, whenUp }, snapshot) {
  await Promise.all(
    nodes.map(async (node) => {
      await node.kill();
      fs.rmSync(node.dataDir, { recursive: true });
      if (!snapshot) return;
      const argv = ['etcdctl', 'snapshot', 'restore', snapshot, ...node.identity];
      const { code, stderr } = await run(argv, { env: { ETCDCTL_API: '3' } });
      if (code !== 0) throw new Error(stderr);
    }),
  );
  for (const node of nodes) node.start();
  await whenUp();
}

/**
 * Makes a test of each case. They mostly wait, so they run at once, each as a fleet of its own on one etcd. A case must
 * use the `expect` that it is given, since the imported one cannot tell tests apart that run at once.
 */
export function sideBySide(title, cases) {
  describe.concurrent(title, () => {
    let etcd;
    const cleanUps = [];
    beforeAll(async () => {
      etcd = await cleaningUpWith((cleanUp) => cleanUps.unshift(cleanUp), startEtcd);
    });
    afterAll(async () => {
      for (const cleanUp of cleanUps) await cleanUp();
    });
    for (const [at, [name, body]] of Object.entries(cases).entries()) {
      test(name, ({ expect, onTestFinished }) =>
        cleaningUpWith(onTestFinished, () => body(toolsFor(`fleet${at}`, etcd, expect))),
      );
    }
  });
}

function toolsFor(name, etcd, expect) {
  const root = `/sockctl/${name}/`;
  const settings = (member, { endpoints = etcd.endpoints, ...more } = {}) => ({
    ...{ name, member, revertAfterMs: REVERT_AFTER_MS, etcd: { endpoints } },
    ...more,
  });
  /** The first member to start tells the states. */
  let status;
  const states = async () => statesIn(await status());
  return {
    ...{ expect, etcd, settings, states, root },
    until: (...expected) => expect.poll(states).toEqual(expected),
    untilSize: (member, size) => expect.poll(() => member.size.value ?? member.size()).toBe(size),
    /** A member in this process. */
    async join(member, fleet, options) {
      const joined = await startMember([], member, { fleet: settings(member, fleet), ...options });
      status ??= () => joined.plane.fleet.status();
      joined.push = (size, how) => joined.plane.fleet.push({ records: { size } }, how).catch(({ message }) => message);
      return joined;
    },
    async spawn(member, fleet, options) {
      const spawned = await startMemberProcess(settings(member, fleet), options);
      status ??= spawned.status;
      return spawned;
    },
    /** Ends a member's lease, as etcd does once its time has passed. */
    async expireLease(member) {
      const { stdout } = await etcd.ctl('get', `${root}members/claims/${member}`, '--write-out=json');
      await etcd.ctl('lease', 'revoke', BigInt(/"lease":(\d+)/.exec(stdout)[1]).toString(16));
    },
  };
}
