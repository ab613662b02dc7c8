import { expect, test } from 'vitest';
import { start, whenServing, writeConfig } from '../support/processes.mjs';
import { BIN, tempFolder } from '../support/project.mjs';

/** A daemon with a plugin in which `await raise(signal)` returns once the process has taken that signal. */
function startWith(body) {
  const folder = tempFolder();
  folder.write(
    'plugin.mjs',
    `const raise = (signal) => { process.kill(process.pid, signal); return new Promise((go) => setTimeout(go, 50)); };
    export default async (plane) => {
      const call = plane.call.bind(plane);
      plane.call = (method) => { console.log(method); return call(method); };
      ${body}
    };`,
  );
  const config = writeConfig(folder, { plugins: ['plugin.mjs'] });
  return { started: start([process.execPath, BIN, 'serve', '--config', config]), socket: folder.at('admin.sock') };
}

test('SIGHUPs during the start cause one reload once the daemon is up', async () => {
  const { started, socket } = startWith(`await raise('SIGHUP'); await raise('SIGHUP');`);
  const daemon = await whenServing(started, socket);
  await expect.poll(() => daemon.output.stdout).toBe('admin_config_reload\n');
  expect(await daemon.stop()).toMatchObject({ code: 0, stdout: 'admin_config_reload\n' });
});

test('a SIGHUP during the stop is ignored', async () => {
  const { started, socket } = startWith(
    `plane.method('stop', {}, async () => { await raise('SIGTERM'); await raise('SIGHUP'); });`,
  );
  const daemon = await whenServing(started, socket);
  await daemon.call('stop');
  const { code, stdout, stderr } = await daemon.ended;
  expect({ code, stdout }).toEqual({ code: 0, stdout: '' });
  expect(stderr).not.toContain('SIGHUP');
});
