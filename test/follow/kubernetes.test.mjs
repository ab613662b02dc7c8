// Runs the files of docs/guides/kubernetes.md as three pods would: a process each, with the volumes of its Deployment.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { project } from '../support/follow.mjs';
import { blocksOf } from '../support/pages.mjs';
import { cli, start, whenServing } from '../support/processes.mjs';
import { load, ROOT, tempFolder } from '../support/project.mjs';
import { freePort } from '../support/wire.mjs';

const BLOCKS = blocksOf(fs.readFileSync(`${ROOT}/docs/guides/kubernetes.md`, 'utf8'));
const fileOf = (name) => BLOCKS.find(({ text }) => text.split('\n')[0].endsWith(` ${name}`)).text;
const POD = load('js-yaml').load(fileOf('deployment.yaml')).spec.template.spec;
const [CONTAINER] = POD.containers;
const SETTINGS = fileOf('settings.mjs');
const OLDER_SETTINGS = SETTINGS.replace(/ +banner: .*\n/, '');
const recordsWith = (...lines) => `records:\n  shop:\n${lines.map((line) => `    ${line}\n`).join('')}`;

function imageOf(settings) {
  const folder = tempFolder();
  folder.write('settings.mjs', settings);
  fs.mkdirSync(folder.at('node_modules'));
  fs.symlinkSync(ROOT, folder.at('node_modules/sockctl'));
  for (const name of ['fastify', 'zod'])
    fs.symlinkSync(`${ROOT}/node_modules/${name}`, folder.at(`node_modules/${name}`));
  return folder;
}

/** @param cluster the files of each volume that has some, by the volume's name */
async function startPod(cluster, settings = SETTINGS) {
  const folder = imageOf(settings);
  const ports = {};
  for (const { name } of CONTAINER.ports) ports[name] = await freePort();
  const replacements = [
    ...CONTAINER.volumeMounts.map(({ name, mountPath }) => [mountPath, folder.at(name)]),
    ...CONTAINER.ports.map(({ name, containerPort }) => [`port: ${containerPort}`, `port: ${ports[name]}`]),
    ['0.0.0.0', '127.0.0.1'],
  ];
  const here = (text) => replacements.reduce((result, [from, to]) => result.replaceAll(from, to), text);
  for (const { name } of POD.volumes) {
    fs.mkdirSync(folder.at(name));
    fs.chmodSync(folder.at(name), 0o777);
    if (cluster[name]) project(folder.at(name), cluster[name]);
  }
  // The older build never had a banner to serve.
  const server = here(fileOf('server.mjs')).replace('banner.value', settings === SETTINGS ? '$&' : 'banner');
  const env = Object.fromEntries(CONTAINER.env.map(({ name, value }) => [name, here(value)]));
  const started = start([process.execPath, folder.write('server.mjs', server)], { env });
  const pod = await whenServing(started, folder.at('run/admin.sock'));
  const get = (port, path, headers) => fetch(`http://127.0.0.1:${ports[port]}${path}`, { headers });
  const probe = async ({ httpGet }) => (await get(httpGet.port, httpGet.path)).status;
  await expect.poll(() => probe(CONTAINER.readinessProbe)).toBe(200);
  return {
    ...pod,
    folder,
    probe,
    accepts: async (key) => (await get('web', '/orders', { 'x-api-key': key })).ok,
    /** What it serves, and the kinds of problem that Prometheus sees. */
    async state() {
      const metrics = await (await get('probes', '/metrics')).text();
      const kinds = [...metrics.matchAll(/^sockctl_problems\{.*kind="(\w+)".*\} [1-9]/gm)].map(([, kind]) => kind);
      const { pool_size, banner } = await (await get('web', '/')).json();
      return [pool_size, banner, ...kinds];
    },
  };
}

test('after each step of the guide, the replicas agree or a problem says why', { timeout: 240_000 }, async () => {
  const cluster = { config: { 'records.yaml': fileOf('records.yaml') }, secret: { api_key: 'the-first-key' } };
  const pods = await Promise.all([0, 1, 2].map(() => startPod(cluster)));
  const inEach = (work) => Promise.all(pods.map(work));
  const settle = (...states) =>
    expect
      .poll(() => inEach((pod) => pod.state()), { interval: 100 })
      .toEqual(pods.map((_, at) => states[at] ?? states[0]));
  const update = (volume, files) => {
    cluster[volume] = files;
    for (const { folder } of pods) project(folder.at(volume), files);
  };
  const push = (...lines) => update('config', { 'records.yaml': recordsWith(...lines) });
  const replace = async (at, settings) => {
    const next = await startPod(cluster, settings);
    expect(await pods[at].cli(CONTAINER.lifecycle.preStop.exec.command.slice(1))).toMatchObject({ code: 0 });
    expect(await pods[at].stop()).toMatchObject({ code: 0 });
    pods[at] = next;
  };
  await settle([20, 'Welcome']);

  // A change, and its revert in git.
  push('pool_size: 30', 'banner: Sale');
  await settle([30, 'Sale']);
  push('pool_size: 20');
  await settle([20, 'Welcome']);

  // A bad file, which CI would have stopped.
  push('banner: Closed', 'pool_size: 9000');
  const ci = ['config', 'apply', 'config/records.yaml', '--dry-run', '--offline', 'settings.mjs'];
  const mistake = /records\.yaml:4:\d+: shop\.pool_size/;
  expect(await cli(ci, { cwd: pods[0].folder.root })).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(mistake),
  });
  await settle([20, 'Welcome', 'source_refused']);
  expect(await inEach((pod) => pod.probe(CONTAINER.livenessProbe))).toEqual([200, 200, 200]);
  expect(await inEach((pod) => pod.probe(CONTAINER.readinessProbe))).toEqual([200, 200, 200]);
  await expect(startPod(cluster)).rejects.toThrow(mistake);
  push('pool_size: 40', 'banner: Sale');
  await settle([40, 'Sale']);

  // A replica is replaced, and then one by an older build.
  await replace(0);
  await settle([40, 'Sale']);
  await replace(2, OLDER_SETTINGS);
  await settle([40, 'Sale'], [40, 'Sale'], [40, undefined, 'unknown_record']);

  // A rotated secret.
  update('secret', { api_key: 'the-second-key' });
  await expect.poll(() => inEach((pod) => pod.accepts('the-second-key'))).toEqual([true, true, true]);
  expect(await inEach((pod) => pod.accepts('the-first-key'))).toEqual([false, false, false]);
  for (const name of fs.readdirSync(pods[1].folder.at('run/state')))
    expect(pods[1].folder.read(`run/state/${name}`)).not.toMatch(/the-\w+-key/);

  // A hold outlasts the next push, and not its pod.
  const hold = ['config', 'set', 'shop.pool_size', '5', '--hold', '-m', 'the database is overloaded'];
  expect(await inEach((pod) => pod.cli(hold))).toMatchObject(Array(3).fill({ code: 0 }));
  await replace(2);
  await settle([5, 'Sale', 'drift'], [5, 'Sale', 'drift'], [40, 'Sale']);
  push('pool_size: 50');
  await settle([5, 'Welcome', 'held'], [5, 'Welcome', 'held'], [50, 'Welcome']);
  const release = ['config', 'release', 'shop.pool_size'];
  expect(await inEach((pod) => pod.cli(release))).toMatchObject(Array(3).fill({ code: 0 }));
  await settle([50, 'Welcome']);
});
