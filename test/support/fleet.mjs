import { expect } from 'vitest';
import { startEtcd } from './etcd.mjs';
import { startPlane } from './plane.mjs';

/** A member in this process. It is unhealthy while `isSick(size)`, and its hook throws while `refuses(size)`. */
export async function startMember(endpoints, name, { fleet, declare, ...options } = {}) {
  const member = { name, seen: [], isSick: () => false, refuses: () => false };
  const settings = { name: 'shop', member: name, etcd: { endpoints }, ...fleet };
  const started = await startPlane({ ...options, fleet: settings }, (plane) => {
    member.size = plane.records.int('shop.size', { default: 10, min: 1 });
    member.motto = plane.records.string('shop.motto', { default: 'fresh' });
    plane.records.string('shop.key', { default: '', secret: true });
    member.atDeclaration = member.size.value;
    member.size.onChange((size) => {
      if (member.refuses(size)) throw new Error(`${size} is refused`);
      member.seen.push(size);
    });
    plane.health.check('size', () => !member.isSick(member.size.value));
    declare?.(plane);
  });
  return Object.assign(member, started);
}

/** Members named a, b, c and so on, all present. */
export async function startFleet(count, { etcd, ...options } = {}) {
  const cluster = etcd ?? (await startEtcd());
  const names = [...'abcdefghij'.slice(0, count)];
  const members = await Promise.all(names.map((name) => startMember(cluster.endpoints, name, options)));
  const { fleet } = members[0].plane;
  const states = async () =>
    (await fleet.status()).members.map(({ name, state, version }) => `${name} ${state} ${version}`);
  await expect.poll(states).toEqual(names.map((name) => `${name} in_sync 0`));
  return { etcd: cluster, members, fleet, states, sizes: () => members.map(({ size }) => size.value) };
}
