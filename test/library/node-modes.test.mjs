// The ways in which a host may run Node: watched, with preloads, in a Worker, and under the permission model.
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { run, start, whenServing } from '../support/processes.mjs';
import { fixture, load, ROOT, tempFolder } from '../support/project.mjs';

const knows = (flag) => process.allowedNodeEnvironmentFlags.has(flag);
const reasonOf = ({ error }) => error.data[0].message;

async function startHost({ flags = [], script = 'diagnosed-host.mjs', options = {}, env, folder = tempFolder() } = {}) {
  const argv = [process.execPath, ...flags, fixture(script), JSON.stringify(options)];
  const host = await whenServing(start(argv, { cwd: folder.root, env }), folder.at('admin.sock'));
  /** Gives the report of a stall, and then ends the stall. */
  async function stall() {
    folder.write('spin', '');
    await host.call('spin');
    await expect.poll(() => host.output.stderr).toMatch(/is stuck.*\n/);
    fs.rmSync(folder.at('spin'));
    return JSON.parse(host.output.stderr.match(/.*is stuck.*/)[0]);
  }
  return { ...host, folder, stall };
}

describe.each(['plain', 'bundled'])('a %s host', (kind) => {
  async function writeHost(before = '') {
    const folder = tempFolder();
    const source = folder.write(
      'plain.cjs',
      `${before}
      const plane = require(${JSON.stringify(ROOT)}).createControlPlane({ socket: 'admin.sock' });
      plane.method('echo', {}, () => 'echoed');
      plane.listen();`,
    );
    if (kind === 'bundled') {
      const outfile = folder.at('bundled.cjs');
      await load('esbuild').build({ entryPoints: [source], outfile, bundle: true, platform: 'node' });
    }
    return folder;
  }
  const serve = (folder, flags) =>
    whenServing(start([process.execPath, ...flags, `${kind}.cjs`], { cwd: folder.root }), folder.at('admin.sock'));

  test('serves under node --watch', async () => {
    const folder = await writeHost();
    const watcher = start([process.execPath, '--watch', `${kind}.cjs`], { cwd: folder.root });
    try {
      await expect.poll(() => folder.exists('admin.sock') || /Failed/.test(watcher.output.stdout)).toBe(true);
      expect(watcher.output.stderr).not.toMatch(/Error/);
      const host = await whenServing(watcher, folder.at('admin.sock'));
      expect((await host.call('echo')).result).toBe('echoed');
    } finally {
      // The watcher passes SIGTERM on to the service, which SIGKILL would leave running.
      await watcher.stop();
    }
  });

  test("shares no message with an agent that uses every worker's port", async () => {
    const folder = await writeHost(`process.on('worker', (worker) => {
      worker.on('message', (message) => Array.isArray(message) && console.error('overheard'));
      for (const message of [null, 'ping', { type: 'hello' }, [['stop']]]) worker.postMessage(message);
      worker.emit('message', { 'watch:require': [] });
    });`);
    const host = await serve(folder, []);
    expect((await host.call('echo')).result).toBe('echoed');
    expect((await host.stop()).stderr).not.toMatch(/overheard|died/);
  });

  test('keeps the preloads of its command line out of the thread', async () => {
    const folder = await writeHost();
    const mark = "require('node:fs').appendFileSync('threads', String(require('node:worker_threads').threadId));";
    for (const name of ['a.cjs', 'b.cjs']) folder.write(name, mark);
    await serve(folder, ['--require', './a.cjs', '--import=./b.cjs']);
    expect(folder.read('threads')).toBe('00');
  });
});

test('a service with nothing to do is idle, whatever wakes it', async () => {
  const host = await startHost({ options: { limits: {} } });
  const seen = [];
  // Each call's audit line is work for the main thread, so some backtraces do find it running.
  for (let count = 0; count < 20; count++) {
    seen.push((await host.call('get_server_backtrace')).result);
    await host.call('rpc.whoami');
  }
  expect(seen).toContainEqual({ state: 'idle', frames: [] });
  expect(seen.filter(({ frames }) => frames.length === 1 && !frames[0].file)).toEqual([]);
});

test.each([
  ['bun', 'Bun'],
  ['deno', 'Deno'],
])('where the runtime calls itself %s, koffi stays unloaded and the backtrace says why it fails', async (key, name) => {
  const folder = tempFolder();
  const preload = folder.write(
    'preload.cjs',
    `process.versions.${key} = '1.0.0';
    process.dlopen = () => process.exit(3);`,
  );
  const host = await startHost({ flags: ['--require', preload], options: { stateDir: 'state' }, folder });
  expect(reasonOf(await host.call('get_server_backtrace'))).toContain(`runs on ${name}`);
});

describe("a plane in a host's Worker", () => {
  test('has no backtrace, and says why there and in the report of a stall', async () => {
    const host = await startHost({ script: 'worker-host.mjs' });
    const reason = expect.stringMatching(/created in a Worker/);
    expect(reasonOf(await host.call('get_server_backtrace'))).toEqual(reason);
    expect(await host.stall()).toMatchObject({ state: 'unknown', stack: [], reason });
  });

  test("takes that Worker's heap and profile, though a snapshot outlasts unresponsive_ms", async () => {
    const host = await startHost({ script: 'worker-host.mjs' });
    await host.call('grow');
    expect(await host.cli(['server', 'heap', '-o', host.folder.at('heap')])).toMatchObject({ code: 0 });
    const { strings } = JSON.parse(host.folder.read('heap'));
    expect(['LeakedOrders', 'OnlyOnTheMainThread'].filter((name) => strings.includes(name))).toEqual(['LeakedOrders']);

    // Only the Worker runs sockctl's code, and its heartbeat keeps it doing so.
    const profile = async () => {
      await host.cli(['server', 'profile', '--time', '300ms', '-o', host.folder.at('profile')]);
      return host.folder.read('profile');
    };
    await expect.poll(profile).toContain('dist/src/');
  });
});

describe('under the permission model', () => {
  const ALL = ['fs-read=*', 'fs-write=*', 'worker', 'addons', 'child-process', 'net', 'inspector'];
  const without = (...names) => [
    knows('--permission') ? '--permission' : '--experimental-permission',
    ...ALL.filter((name) => !names.includes(name))
      .map((name) => `--allow-${name}`)
      .filter((flag) => knows(flag.split('=')[0])),
  ];
  async function failure(flags, options = {}, folder = tempFolder()) {
    const argv = [process.execPath, ...flags, fixture('diagnosed-host.mjs'), JSON.stringify(options)];
    const { code, stderr } = await run(argv, { cwd: folder.root });
    expect(code, stderr).toBe(1);
    expect(folder.exists('admin.sock')).toBe(false);
    return stderr.match(/^\w*Error: .*/m)[0];
  }

  test('with no inspector, each diagnostic names the flag, and a stall does no harm', async () => {
    const host = await startHost({ flags: without('inspector') });
    for (const method of ['get_server_backtrace', 'admin_server_start_profile', 'admin_server_start_heap_snapshot'])
      expect(reasonOf(await host.call(method, { seconds: 1 }))).toContain('--allow-inspector');
    expect((await host.stall()).reason).toContain('--allow-inspector');
    await expect.poll(() => host.output.stderr).toMatch(/running again. Its stack could not be taken/);
  });

  test('with no worker, it names the flag, and thread: false serves', async () => {
    expect(await failure(without('worker'))).toContain('--allow-worker');
    const host = await startHost({ flags: without('worker', 'inspector'), options: { thread: false } });
    expect(reasonOf(await host.call('admin_server_start_heap_snapshot'))).toContain('--allow-inspector');
  });

  test.runIf(knows('--allow-inspector'))('with the inspector, no capture needs a TMPDIR to write', async () => {
    const folder = tempFolder();
    const env = { TMPDIR: tempFolder().root };
    const host = await startHost({ flags: [...without('fs-write=*'), `--allow-fs-write=${folder.root}`], folder, env });
    expect(await host.cli(['server', 'heap', '-o', folder.at('a.heapsnapshot')])).toMatchObject({ code: 0 });
    expect(await host.cli(['server', 'profile', '--time', '50ms'])).toMatchObject({ code: 0 });
    expect((await host.stall()).stack.join()).toContain('burn');
  });

  test('a service that may not register says so, and is listed once it has the flag that it names', async () => {
    const env = { SOCKCTL_REGISTRY: tempFolder().at('registry') };
    const startWith = (more, folder = tempFolder()) =>
      startHost({ flags: [...without('fs-write=*'), `--allow-fs-write=${folder.root}`, ...more], folder, env });
    const refused = await startWith([]);
    await expect.poll(() => refused.output.stderr).toContain('will not find this service');
    const listed = await startWith([refused.output.stderr.match(/--allow-fs-write=\S+\*/)[0]]);
    await expect.poll(async () => (await listed.cli(['ls'], { env })).stdout).toContain(listed.socket);
  });

  test('a Worker that has left the model cannot abort the process through a diagnostic', async () => {
    const host = await startHost({ flags: without('inspector'), script: 'worker-host.mjs' });
    expect((await host.stall()).state).toBe('unknown');
    await host.cli(['server', 'profile', '--time', '50ms']);
    expect((await host.call('get_server_status')).result.data.is_responding).toBe('true');
  });

  test('the thread makes no socket in a folder that the host may not write', async () => {
    const [folder, allowed] = [tempFolder(), tempFolder()];
    const flags = [...without('fs-write=*'), `--allow-fs-write=${allowed.root}`];
    const options = { lockFile: allowed.at('lock'), auditFile: allowed.at('audit.log') };
    expect(await failure(flags, options, folder)).toContain(`--allow-fs-write=${folder.root}/*`);
  });

  test.runIf(knows('--allow-net'))('the thread does not listen for a host that may not', async () => {
    expect(await failure(without('net'))).toContain('--allow-net');
  });

  test('letting other users in names the flag that koffi needs', async () => {
    expect(await failure(without('addons'), { restrictedApi: false })).toContain('--allow-addons');
  });

  test('the thread loads no addon for a host that may not', async () => {
    const host = await startHost({ flags: without('addons') });
    expect(JSON.stringify((await host.call('rpc.whoami')).result)).not.toContain('"pid"');
  });
});
