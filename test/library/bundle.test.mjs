import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { run } from '../support/processes.mjs';
import { fixture, load, ROOT, tempFolder } from '../support/project.mjs';

const LEAVE_A_MARK = "require('node:fs').writeFileSync('ran', '');";

describe.each([
  ['cjs', 'app/host.cjs'],
  ['esm', 'app/host.mjs'],
])('a host that esbuild bundled as %s', (format, name) => {
  async function bundle(options) {
    const folder = tempFolder();
    const files = { entryPoints: [fixture('bundled-host.mjs')], outfile: folder.at(name) };
    await load('esbuild').build({ ...files, bundle: true, platform: 'node', format, ...options });
    return { folder, runHost: () => run([process.execPath, name], { cwd: folder.root }) };
  }

  test("has the thread and every package, and runs no file of the host's", async () => {
    const { folder } = await bundle({ minify: true });
    for (const file of ['worker.js', 'app/worker.js', 'work/node_modules/koffi.js', 'work/node_modules/bufferutil.js'])
      folder.write(file, LEAVE_A_MARK);
    const { code, stdout, stderr } = await run([process.execPath, folder.at(name)], { cwd: folder.at('work') });
    expect(code, stderr).toBe(0);
    expect(stderr).toContain('"name":"sockctl"');
    expect(stdout).not.toContain('"pid"');
    expect(folder.exists('work/ran')).toBe(false);
  });

  test.skipIf(process.platform !== 'linux')('uses a koffi that is installed beside it', async () => {
    const { folder, runHost } = await bundle();
    fs.mkdirSync(folder.at('app/node_modules'));
    fs.symlinkSync(path.join(ROOT, 'node_modules/koffi'), folder.at('app/node_modules/koffi'));
    expect(await runHost()).toMatchObject({ code: 0, stdout: expect.stringContaining('"pid"') });
  });
});

describe('a host that is not bundled', () => {
  function runHost(folder, env) {
    folder.write(
      'host.cjs',
      `const plane = require(${JSON.stringify(ROOT)}).createControlPlane({ socket: 'admin.sock' });
      plane.listen().then(() => plane.close()).then(() => console.log(Object.keys(require.cache).join('\\n')));`,
    );
    return run([process.execPath, 'host.cjs'], { cwd: folder.root, env });
  }

  test("does not load the thread's text", async () => {
    const { stdout } = await runHost(tempFolder());
    expect(stdout).toContain('spawn.js');
    expect(stdout).not.toContain('worker-source');
  });

  test.each(['--require ./agent.cjs', '-r "./agent.cjs" --title=shop', '--no-warnings --import=./agent.cjs'])(
    'keeps the agent of NODE_OPTIONS=%s out of the thread',
    async (NODE_OPTIONS) => {
      const folder = tempFolder();
      folder.write(
        'agent.cjs',
        "require('node:fs').appendFileSync('threads', String(require('node:worker_threads').threadId));",
      );
      expect(await runHost(folder, { NODE_OPTIONS })).toMatchObject({ code: 0 });
      expect(folder.read('threads')).toBe('0');
    },
  );
});
