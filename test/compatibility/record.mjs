// node test/compatibility/record.mjs BUILD FOLDER records what a release, built in BUILD, sends between its processes
// and writes to etcd. Give each release a new FOLDER under test/fixtures, since what is recorded must never change.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { deserialize } from 'node:v8';
import { startEtcd } from '../support/etcd.mjs';
import { cleaningUpWith, fixture, tempFolder } from '../support/project.mjs';
import { startProcess } from '../support/shared.mjs';
import { STEPS, stateOf } from './scenarios.mjs';
import { placeholdersOf, runStep, startScenarioProcess, stringify } from './support.mjs';

const [build, target] = process.argv.slice(2).map((one) => path.resolve(one));
const QUIET_MS = 300;

function hostScript() {
  const entry = createRequire(path.join(build, 'package.json')).resolve('sockctl');
  const source = fs.readFileSync(fixture('shared-host.mjs'), 'utf8');
  return tempFolder().write('host.mjs', source.replace("'sockctl'", JSON.stringify(entry)));
}

function save(name, lines, placeholders = []) {
  let text = `${lines.map(stringify).join('\n')}\n`;
  for (const [real, placeholder] of placeholders) text = text.replaceAll(real, placeholder);
  fs.mkdirSync(target, { recursive: true });
  fs.writeFileSync(path.join(target, name), text, { flag: 'wx' });
}

/** Notes both directions in the follower, and so in an order in which they can be played again. */
function tap(host) {
  const { serialize, deserialize } = host.v8;
  host.tapped = [];
  host.v8.serialize = (message) => {
    host.tapped.push(['follower', serialize(message).toString('base64')]);
    return serialize(message);
  };
  host.v8.deserialize = (bytes) => {
    host.tapped.push(['leader', bytes.toString('base64')]);
    return deserialize(bytes);
  };
}

async function recordProcesses(script) {
  const folder = tempFolder();
  const leader = await startScenarioProcess(folder, { script });
  const follower = await startScenarioProcess(folder, { script, prepare: tap });
  const lines = [];
  for (const step of [{ title: 'join' }, ...STEPS]) {
    const outcome = step.run && (await runStep({ leader, follower }[step.role], step));
    await sleep(QUIET_MS);
    const messages = (await follower.run(({ tapped }) => tapped.splice(0)))
      .map(([from, bytes]) => ({ from, message: deserialize(Buffer.from(bytes, 'base64')) }))
      .filter(({ message }) => message.length > 1);
    lines.push({ step: step.title, outcome, state: await follower.run(stateOf) }, ...messages);
  }
  const boot = fs.readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
  save('processes.jsonl', lines, [...placeholdersOf(folder), [boot, 'another boot']]);
}

/** a pushes: one that is committed, one that b refuses, one that is aborted on trial, and another that is committed. */
async function recordFleet(script) {
  const etcd = await startEtcd();
  const join = (member, declare) => {
    const folder = tempFolder();
    const fleet = { name: 'shop', member, revertAfterMs: 600_000, etcd: { endpoints: etcd.endpoints } };
    const managedFiles = { page: { path: folder.at('page') } };
    return startProcess(folder, { script, shared: false, fleet, managedFiles, declare });
  };
  const a = await join('a');
  await join('b', ({ plane, size }) => plane.records.rule((next) => (next(size) === 13 ? 'Not 13.' : undefined)));
  await sleep(1000);
  const push = (...args) => a.run(({ plane }, args) => plane.fleet.push(...args).catch(String), args);
  await push({ records: { size: 20 }, files: { page: 'first' } }, { comment: 'first' });
  await push({ records: { size: 13 } });
  const baking = push({ records: { size: 30 } }, { waves: ['100%'], bakeSeconds: 60 });
  await sleep(2000);
  await a.run(({ plane }) => plane.fleet.abort());
  await baking;
  await push({ records: { size: 40 } });
  await sleep(QUIET_MS);

  const lines = [];
  const at = async (...flags) => JSON.parse((await etcd.ctl('get', '--prefix', '/', '-w', 'json', ...flags)).stdout);
  const text = (base64 = '') => Buffer.from(base64, 'base64').toString();
  let before = {};
  for (let revision = 2, last = (await at()).header.revision; revision <= last; revision++) {
    const { kvs } = await at(`--rev=${revision}`);
    const now = Object.fromEntries(kvs.map(({ key, value }) => [text(key), text(value)]));
    const changed = Object.keys({ ...before, ...now }).filter((key) => now[key] !== before[key]);
    lines.push(Object.fromEntries(changed.map((key) => [key, now[key] ?? null])));
    before = now;
  }
  save('etcd.jsonl', lines, [[`${os.hostname()} folder`, 'machine folder']]);
}

const cleanUps = [];
try {
  await cleaningUpWith(
    (cleanUp) => cleanUps.unshift(cleanUp),
    () => Promise.all([recordProcesses(hostScript()), recordFleet(hostScript())]),
  );
} finally {
  for (const cleanUp of cleanUps) await cleanUp();
}
