import fs from 'node:fs';
import { expect } from 'vitest';
import { startEtcd } from './etcd.mjs';
import { startMember } from './fleet.mjs';
import { run } from './processes.mjs';
import { tempFolder } from './project.mjs';
import { startProcess } from './shared.mjs';

/** A member in a process of its own. It is unhealthy with a size that ends in 13. */
export async function startMemberProcess(fleet, { folder = tempFolder(), ...options } = {}) {
  const declare = ({ plane, size }) => plane.health.check('size', () => size.value % 100 !== 13);
  const started = await startProcess(folder, { shared: false, thread: false, fleet, declare, ...options });
  return {
    ...started,
    folder,
    size: () => started.run(({ size }) => size.value),
    /** Resolves to the result, or to the error's message. */
    push: (size, how) =>
      started
        .run(({ plane }, [size, how]) => plane.fleet.push({ records: { size } }, how ?? {}), [size, how])
        .catch(({ message }) => message),
  };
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
 * Runs cases that mostly wait, all at once, each as a fleet of its own on one etcd. They make one test, because the
 * helpers clean up after whichever test is the current one.
 */
export async function sideBySide(cases) {
  const etcd = await startEtcd();
  const outcomes = Object.entries(cases).map(async ([title, body], at) => {
    const name = `fleet${at}`;
    const settings = (member, { endpoints = etcd.endpoints, ...more } = {}) => ({
      ...{ name, member, revertAfterMs: 4000, etcd: { endpoints } },
      ...more,
    });
    let first;
    const states = async () => statesIn(await first.plane.fleet.status());
    const tools = {
      etcd,
      settings,
      states,
      root: `/sockctl/${name}/`,
      until: (...expected) => expect.poll(states).toEqual(expected),
      /** A member in this process. The first one tells the states. */
      async join(member, fleet, options) {
        const joined = await startMember([], member, { fleet: settings(member, fleet), ...options });
        first ??= joined;
        joined.push = (size, how) =>
          joined.plane.fleet.push({ records: { size } }, how).catch(({ message }) => message);
        return joined;
      },
      spawn: (member, fleet, options) => startMemberProcess(settings(member, fleet), options),
    };
    await body(tools).catch((error) => {
      error.message = `${title}: ${error.message}`;
      throw error;
    });
  });
  const errors = (await Promise.allSettled(outcomes)).flatMap(({ reason }) => reason ?? []);
  if (errors.length > 0) throw new AggregateError(errors);
}
