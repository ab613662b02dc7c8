import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { ROOT, sockctl } from '../support/project.mjs';
import { checkReply, misfits } from '../support/results.mjs';
import { request } from '../support/wire.mjs';

/** The built-in methods as a plane publishes them, with the fleet's, whose etcd is never reached. */
async function published(options) {
  const fleet = { name: 'shop', member: 'a', etcd: { endpoints: ['http://127.0.0.1:1'] } };
  const { call, socket } = await startPlane({ thread: true, ...options });
  const served = (await call('rpc.discover')).result.methods.filter((one) => one['x-provider'] === 'sockctl');
  const others = sockctl
    .createControlPlane({ fleet })
    .methods()
    .filter(({ name }) => !served.some((one) => one.name === name))
    .map(({ access, job, result = {}, ...rest }) => ({
      ...rest,
      'x-access': access,
      'x-job': job,
      result: { schema: result },
    }));
  return { socket, served, all: [...served, ...others] };
}

test('every built-in method publishes the schema of its result', async () => {
  const { all } = await published();
  expect(all.map(({ name }) => name)).toEqual(expect.arrayContaining(['rpc.login', 'admin_fleet_sync']));
  expect(all.filter(({ result }) => Object.keys(result.schema).length === 0)).toEqual([]);
});

test('a result that strays from its schema is noticed, be it made here or elsewhere', async () => {
  checkReply('rpc.unsubscribe', { result: { topics: [], more: 1 } });
  checkReply('rpc.unsubscribe', { result: {} });
  expect(misfits.splice(0)).toEqual([expect.stringContaining('"more"'), expect.stringContaining("'topics'")]);
  const { plane, call } = await startPlane();
  plane.hosts.usedNames = () => [1];
  await call('admin_host_describe');
  expect(misfits.splice(0)).toEqual(Array(2).fill(expect.stringContaining('result/used/0 must be string')));
});

test('the methods that are declared for any thread, and no others, answer while the main one is stuck', async () => {
  const { socket, served } = await published({ limits: { unresponsiveMs: 100 } });
  // These would dump the test's own heap, or need a capture in progress.
  const methods = served.filter(({ name }) => !/heap_snapshot|capture/.test(name));
  const script = `
    const ask = (text) => new Promise((resolve) => require('node:net').connect(process.argv[1])
      .on('data', function (reply) { resolve(!/^.{0,200}\\b7012\\b/.test(reply)); this.destroy(); }).write(text));
    (async () => { for (const text of process.argv.slice(2)) console.log(await ask(text)); })();`;
  const { stdout } = spawnSync(process.execPath, ['-e', script, socket, ...methods.map(({ name }) => request(name))]);
  const answers = String(stdout).trim().split('\n');
  expect(Object.fromEntries(methods.map(({ name }, at) => [name, answers[at]]))).toEqual(
    Object.fromEntries(methods.map((one) => [one.name, String(one['x-thread'] === 'any')])),
  );
});

test('the table in docs/reference/protocol.md is that of the declarations (`npm test -- project/methods -u` writes it)', async () => {
  const rows = (await published()).all
    .toSorted((a, b) => (a.name < b.name ? -1 : 1))
    .map(({ name, description, ...x }) => {
      const access = x['x-need'] === 'any' ? 'any role' : (x['x-need'] ?? x['x-access']);
      const notes = `${x['x-job'] ? ' (a job)' : ''}${x['x-thread'] ? ' (while stuck)' : ''}`;
      return `| \`${name}\` | ${access} | ${description}${notes} |\n`;
    });
  const file = path.join(ROOT, 'docs/reference/protocol.md');
  const page = fs.readFileSync(file, 'utf8');
  const table = /(?<=^\| Method \|.*\n.*\n)(?:\|.*\n)*/m;
  expect(page).toMatch(table);
  await expect(page.replace(table, () => rows.join(''))).toMatchFileSnapshot(file);
});
