// What the processes did while the fixtures in messages-*/ were recorded. A step that is there must never change.

/** Runs in each process of the shared service before it listens. */
export function declare(host) {
  const { plane } = host;
  // What a process does each second would fall into any step.
  const { setInterval } = globalThis;
  globalThis.setInterval = (work, ms) => setInterval(work, ms === 1000 ? 3_600_000 : ms);
  plane.records.list('shop.tags', { default: [], items: { type: 'string' } });
  host.orders = plane.metrics.counter('shop.orders');
  plane.health.check('size', () => host.size.value !== 13);
  plane.messages.on('greet', (text) => void host.seen.push(text));
  host.before = (size) => {
    if (size === 666 && plane.processes.role === 'follower') throw new Error('666 is refused');
  };
}

/** What a process runs on. */
export const stateOf = ({ plane, size, applied }) => ({
  size: size.value,
  applied,
  tags: plane.records.get('shop.tags').value,
  isUp: plane.hosts.isUp('db'),
  isDraining: plane.drain.active,
  version: plane.config.status().version,
  isOnTrial: plane.config.status().confirmBy !== undefined,
  temporary: plane.config.status().temporary?.map(({ name }) => name) ?? [],
  comment: plane.config.history(1)[0]?.comment ?? '',
  users: plane.auth.users().map(({ name, role }) => `${name} ${role}`),
  tokens: plane.auth.tokens().map(({ name, role }) => `${name} ${role}`),
});

const inFollower = {
  set: ({ plane }) => plane.config.commit({ records: { size: 20 }, comment: 'first' }),
  'set from pairs': ({ plane }) => plane.config.commit({ records: new Map([['size', 21]]).entries() }),
  'a bad value': ({ plane }) => plane.config.commit({ records: { size: 0 } }),
  'a hook that throws': ({ plane }) => plane.config.commit({ records: { size: 666 } }),
  add: ({ plane }) => plane.config.add('tags', 'red', { comment: 'added' }),
  'add without options': ({ plane }) => plane.config.add('tags', 'blue'),
  remove: ({ plane }) => plane.config.remove('tags', 'red', { comment: 'removed' }),
  rollback: ({ plane }) => plane.config.rollback(),
  'rollback to a version': ({ plane }) => plane.config.rollback(1),
  'set on trial': ({ plane }) => plane.config.commit({ records: { size: 30 }, confirmWithin: 600 }),
  'confirm another version': ({ plane }) => plane.config.confirm(1),
  confirm: ({ plane }) => plane.config.confirm(),
  'set for a time': ({ plane }) => plane.config.commit({ records: { size: 40 }, forSeconds: 600 }),
  'set for good': ({ plane }) => plane.config.commit({ records: { size: 41 } }),
  reload: ({ plane }) => plane.config.reload({ comment: 'again' }),
  contents: ({ plane }) => plane.config.contents(),
  render: ({ plane }) => plane.config.render('page'),
  drift: ({ plane }) => plane.config.drift(),
  'host down': ({ plane }) => plane.hosts.set(['db'], { up: false, reason: 'manual', seconds: 600 }),
  'host up': ({ plane }) => plane.hosts.set(['db'], { up: true, reason: 'manual' }),
  drain: ({ plane }) => plane.drain.start(),
  'in flight': ({ plane }) => plane.drain.inFlight(),
  'stop the drain': ({ plane }) => plane.drain.stop(),
  'add a user': ({ plane }) => plane.auth.addUser('operator', 'Not-a-secret-1', 'read'),
  'remove the user': ({ plane }) => plane.auth.removeUser('operator'),
  'create a token': async ({ plane }) => (await plane.auth.createToken('deploy', 'read')).id,
  'revoke the token': ({ plane }) => plane.auth.revokeToken(plane.auth.tokens()[0].id),
};

const inEither = {
  message: ({ plane }) => plane.messages.send('greet', 'hello'),
  event: ({ plane }) => plane.publish('orders', { count: 1 }),
  list: async ({ plane }) => (await plane.processes.list()).map(({ role, version }) => [role, version]),
  load: async ({ plane }) => (await plane.processes.load()).map((one) => Object.keys(one).sort()),
  health: async ({ plane }) => (await plane.health.run()).checks.map(({ name, outcome }) => [name, outcome]),
  metrics: async ({ orders, plane }) => {
    orders.inc(2);
    return (await plane.metrics.service.export()).match(/^\w*shop_orders\w* .*/gm);
  },
};

const by = (role, steps) => Object.entries(steps).map(([title, run]) => ({ title: `${role}: ${title}`, role, run }));

export const STEPS = [
  ...by('follower', { ...inFollower, ...inEither }),
  ...by('leader', {
    set: ({ plane }) => plane.config.commit({ records: { size: 50, port: 81 } }),
    ...inEither,
    'restart required': ({ plane }) => plane.config.status().restartRequired,
  }),
];
