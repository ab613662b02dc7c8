// Fails or kills each participant in each phase of a commit, and of its undo. FUZZ_RUNS adds more random pairs of faults.
import fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { startDaemon } from '../support/processes.mjs';
import { fixture, seeded, tempFolder } from '../support/project.mjs';

const PROGRAMS = ['front', 'back'];
const FAULTS = ['fail', 'kill'];
const TEMPLATE = '{{ records["shop.size"] }} {{ hosts["origin"].up }} {{ draining }}\n';

const command = (...args) => ['sh', fixture('participant.sh'), ...args];
const program = (name, more) => ({
  check: command('check', name),
  apply: command('apply', name),
  verify: command('verify', name),
  timeout_ms: 1000,
  ...more,
});

const CONFIG = {
  plugins: [fixture('participants.mjs')],
  record_definitions: { 'shop.size': { type: 'int', default: 0 }, 'shop.limit': { type: 'int', default: 0 } },
  // The first is checked as a staged copy, and the second in place.
  programs: {
    front: program('front', { dir: 'front', check: command('check', 'front', '{dir}') }),
    back: program('back'),
  },
  managed_files: Object.fromEntries(
    PROGRAMS.flatMap((name) => [
      [`${name}_rendered`, { program: name, path: `${name}/rendered`, template: 'rendered.liquid' }],
      [`${name}_pushed`, { program: name, path: `${name}/pushed` }],
    ]),
  ),
};

const ofPrograms = (...steps) => steps.flatMap((step) => PROGRAMS.map((name) => step.replace('*', name)));
const SHARED_STEPS = [
  ...ofPrograms('check *', 'install */rendered', 'apply *', 'verify *'),
  'save intent',
  'save result',
];

/** Each kind of change: its steps, the state that it leads to, and its request. */
const CHANGES = {
  push: {
    steps: ['hook size', 'hook limit', ...ofPrograms('install */pushed'), ...SHARED_STEPS],
    next: (state) => ({ ...state, size: state.size + 1, limit: state.size + 1 }),
    send: (daemon, { size, limit }) =>
      daemon.apply({ size, limit }, { files: { front_pushed: `${size}\n`, back_pushed: `${size}\n` } }),
  },
  host: {
    steps: ['hook up', ...SHARED_STEPS],
    next: (state) => ({ ...state, up: !state.up }),
    send: (daemon, { up }) => daemon.call('admin_host_set_status', { operation: up ? 'up' : 'down', host: ['origin'] }),
  },
  drain: {
    steps: ['hook draining', ...SHARED_STEPS],
    next: (state) => ({ ...state, draining: !state.draining }),
    send: (daemon, { draining }) => daemon.call(draining ? 'admin_server_start_drain' : 'admin_server_stop_drain', {}),
  },
};

/** What `observe` gives when everything is in one state. */
function whole(state) {
  const files = [`${state.size} ${state.up} ${state.draining}\n`, `${state.size}\n`];
  return { lookups: state, read: state, hooked: state, disk: [files, files], loaded: [files, files], problems: [] };
}

async function observe(daemon) {
  const result = async (method, params) => (await daemon.call(method, params)).result;
  const [records, hosts, status] = await Promise.all([
    daemon.values(),
    result('admin_host_get_status', ['origin']),
    result('get_server_status'),
  ]);
  const filesIn = (dir) => ['rendered', 'pushed'].map((name) => daemon.folder.read(`${dir}/${name}`));
  return {
    lookups: {
      size: records['shop.size'],
      limit: records['shop.limit'],
      up: !hosts.statusList[0]?.status.startsWith('HOST_STATUS_DOWN'),
      draining: status.data.is_draining === 'true',
    },
    ...(await result('service')),
    disk: PROGRAMS.map(filesIn),
    loaded: PROGRAMS.map((name) => filesIn(`loaded/${name}`)),
  };
}

/**
 * Starts a daemon, and gives what makes a change on it under some faults. That gives the faults that never came due,
 * and the steps that were taken.
 */
async function startTrials() {
  const folder = tempFolder();
  folder.write('rendered.liquid', TEMPLATE);
  for (const name of ['faults', 'trace']) folder.write(name, '');
  for (const name of PROGRAMS) fs.mkdirSync(folder.at(`loaded/${name}`), { recursive: true });
  const restart = () => startDaemon(CONFIG, { folder, env: { FOLDER: folder.root } });
  let daemon = await restart();
  let state = { size: 1, limit: 1, up: true, draining: false };
  await CHANGES.push.send(daemon, state);

  return async (kind, faults) => {
    const next = CHANGES[kind].next(state);
    for (const name of ['trace', 'mixed']) folder.write(name, '');
    folder.write('faults', faults.map((fault) => `${fault}\n`).join(''));
    const reply = await CHANGES[kind].send(daemon, next).catch(() => undefined);
    const missed = folder.read('faults').split('\n').filter(Boolean);
    const trace = folder.read('trace').split('\n').filter(Boolean);
    folder.write('faults', '');
    const met = faults.slice(0, faults.length - missed.length);
    const story = `${kind}, ${met.join(', then ')}: ${JSON.stringify(reply)}\n${folder.read('trace')}`;
    expect(reply === undefined, story).toBe(met.some((fault) => fault.startsWith('kill')));

    let allowed = met.length === 0 ? [next] : met[0].startsWith('fail') ? [state] : [state, next];
    if (reply) {
      expect('error' in reply, story).toBe(met.length > 0);
      const seen = await observe(daemon);
      if (met.length < 2 || seen.problems.length === 0) expect(seen, story).toEqual(whole(allowed[0]));
      else expect(seen.lookups, story).toEqual(state);
    }
    // What a kill or a failed undo has left, the next start must mend.
    if (!reply || met.length > 1) {
      await daemon.stop('SIGKILL');
      daemon = await restart();
      allowed = allowed.map((one) => ({ ...one, draining: false }));
    }
    const seen = await observe(daemon);
    state = seen.lookups;
    expect(allowed, story).toContainEqual(state);
    expect(seen, story).toEqual(whole(state));
    expect(folder.read('mixed'), story).toBe('');
    for (const name of PROGRAMS) expect(fs.readdirSync(folder.at(name)), story).toEqual(['pushed', 'rendered']);
    return { missed, trace };
  };
}

/** Does the trials on two daemons at once, since a verify that fails only waits. All their faults must come due. */
async function tryAll(trials) {
  const waiting = [...trials];
  const work = async () => {
    const attempt = await startTrials();
    for (let trial = waiting.shift(); trial; trial = waiting.shift()) {
      const [kind, ...faults] = trial;
      expect((await attempt(kind, faults)).missed, kind).toEqual([]);
    }
  };
  await Promise.all([work(), work()]);
}

/** Every step of a push, and the steps that only the other changes have. */
const EACH_STEP = [
  ...CHANGES.push.steps.map((step) => ['push', step]),
  ['host', 'hook up'],
  ['drain', 'hook draining'],
];
const hasUndo = (step) => !/^check|intent$/.test(step);
/** For a test in which each trial costs a restart. */
const RESTARTS = { timeout: 240_000 };
const EACH_UNDO_STEP = EACH_STEP.filter(([, step]) => hasUndo(step));

test('a failure at any step leaves the old state, and a change with none is made', () =>
  tryAll(
    [...EACH_STEP, ['host', 'save result'], ['drain', 'apply back']]
      .map(([kind, step]) => [kind, `fail ${step}`])
      .concat([['push'], ['host'], ['drain']]),
  ));

test('a kill at any step leaves the old state or the new', RESTARTS, () =>
  tryAll(EACH_STEP.map(([kind, step]) => [kind, `kill ${step}`])),
);

test.for(FAULTS)(
  'a %s at any step of an undo leaves the old state, by the next start at the latest',
  RESTARTS,
  (fault) => tryAll(EACH_UNDO_STEP.map(([kind, step]) => [kind, 'fail save result', `${fault} ${step}`])),
);

test('so does any pair of faults, in any kind of change', { timeout: 240_000 + 6000 * seeded(0).numRuns }, async () => {
  const trials = fc.constantFrom(...Object.keys(CHANGES)).chain((kind) => {
    const first = fc.constantFrom(...CHANGES[kind].steps.filter(hasUndo));
    return fc.tuple(fc.constant(kind), first, fc.constantFrom(...FAULTS), fc.nat());
  });
  const attempt = await startTrials();
  let pairs = 0;
  for (const [kind, first, fault, pick] of fc.sample(trials, seeded(4))) {
    // The first fault alone shows which steps its undo takes.
    const { missed, trace } = await attempt(kind, [`fail ${first}`]);
    expect(missed).toEqual([]);
    const undoSteps = trace.slice(trace.indexOf(first) + 1);
    if (undoSteps.length === 0) continue;
    const faults = [`fail ${first}`, `${fault} ${undoSteps[pick % undoSteps.length]}`];
    expect((await attempt(kind, faults)).missed, `${kind}, ${faults}`).toEqual([]);
    pairs++;
  }
  expect(pairs).toBeGreaterThan(0);
});
