import { expect, test } from 'vitest';
import { HOW_TO_DECLARE } from '../../src/cli/help/declarations.ts';
import { startPlane } from '../support/plane.mjs';
import { cli, run } from '../support/processes.mjs';
import { BIN, has, sockctl, tempFolder } from '../support/project.mjs';

const on = (socket) => (line) => cli(['--socket', socket, ...line.split(' ')]);
/** The indented lines under a heading of the advice. */
const snippet = (text, heading) => new RegExp(`${heading}.*:\\n((?: {2}.*\\n)+)`).exec(text)[1].replace(/^ {2}/gm, '');

test('a bare service is told what to declare, and what it is told is valid', async () => {
  const command = on((await startPlane()).socket);
  const [debug, get, render, drift, fleet, pid, backtrace, cache] = await Promise.all(
    [
      'server debug enable --tags a --append',
      'config get a',
      'config render a',
      'config drift',
      'fleet status',
      'server status --pid 999999999',
      'server backtrace',
      'cache clear',
    ].map(command),
  );
  for (const { code } of [debug, get, render, fleet, pid, backtrace, cache]) expect(code).toBe(2);
  expect(drift).toMatchObject({ code: 0, stdout: '', stderr: expect.stringContaining('managed_files:') });
  expect(debug.stderr).toContain("plane.records.int('shop.diags.debug.enabled'");
  expect(pid.stderr).toContain('shared: true');
  expect(backtrace.stderr).toContain('thread: false');

  const folder = tempFolder();
  const reload = { stderr: `${HOW_TO_DECLARE.recordsFile}\n` };
  folder.write('records.yaml', 'records: {}');
  const inConfig = [debug, render, reload, fleet].map(({ stderr }) => snippet(stderr, "daemon's config"));
  const config = folder.write('sockctl.yaml', inConfig.join(''));
  expect(await cli(['serve', '--check', '--config', config, '--socket', folder.at('a.sock')])).toMatchObject({
    code: 0,
  });

  const inOptions = [render, reload, fleet].map(({ stderr }) => snippet(stderr, 'createControlPlane'));
  const options = new Function(`return { ${inOptions.join()} }`)();
  const unstarted = sockctl.createControlPlane({
    ...options,
    recordsFile: folder.at(options.recordsFile),
    socket: false,
  });
  expect(unstarted.config.files().map(({ name }) => name)).toEqual(['records', 'site']);
  expect(unstarted.methods().map(({ name }) => name)).toContain('admin_fleet_status');

  const logger = {};
  const code = [debug, get, cache].map(({ stderr }) => snippet(stderr, "service's code")).join('');
  const declared = on((await startPlane({}, (plane) => new Function('plane', 'logger', code)(plane, logger))).socket);
  const after = await Promise.all(
    ['server debug enable --tags a --append', 'cache clear', 'config set a 1'].map(declared),
  );
  expect(after.map(({ code }) => code)).toEqual([0, 0, 2]);
  expect(logger.level).toBe('debug');
  // A service that has settings lacks nothing when a name is wrong.
  expect(after[2].stderr).not.toContain('Declare');
});

test.skipIf(!has('script'))(
  'a terminal is told what to declare where a command succeeds with nothing to do',
  async () => {
    const { socket } = await startPlane();
    const lines = ['config reload', 'config match .', 'server health'].map((line) => `"$NODE" "$BIN" ${line}`);
    const env = { NODE: process.execPath, BIN, SOCKCTL_SOCKET: socket };
    const { code, stdout } = await run(['script', '-qec', lines.join(' && '), '/dev/null'], { env });
    expect([code, stdout]).toEqual([0, expect.stringMatching(/records_file:.*record_definitions:.*health\.check/s)]);
    expect(stdout).not.toContain('Reloaded');
  },
);
