// Real second users. Only root can become one, so for anyone else these tests are skipped.
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { MODES, shopRecords, startPlane } from '../support/plane.mjs';
import { cli, run, start, startDaemon, whenServing } from '../support/processes.mjs';
import { IS_ROOT, ROOT, tempFolder } from '../support/project.mjs';
import { codesOf, detailOf, request } from '../support/wire.mjs';

const [READER, WRITER, STRANGER, TEAM] = [61001, 61002, 61003, 61010];
const become = (uid, groups = []) =>
  `process.setgroups(${JSON.stringify(groups)}); process.setgid(${uid}); process.setuid(${uid});`;

/** What the server says to a process of this user, or the code of the error that kept it out. */
async function sendAs(uid, socket, text, groups) {
  const script = `${become(uid, groups)}
    const socket = require('net').connect(process.argv[1]).on('error', (error) => console.log('"%s"', error.code));
    socket.pipe(process.stdout);
    socket.write(process.argv[2]);`;
  return JSON.parse((await run([process.execPath, '-e', script, socket, text])).stdout || 'null');
}

function sharedFolder() {
  const folder = tempFolder();
  fs.chmodSync(folder.root, 0o755);
  return folder;
}

async function startShared(options) {
  const server = await startPlane({ folder: sharedFolder(), ...options }, shopRecords);
  const as = (uid, method, params, groups) => sendAs(uid, server.socket, request(method, params), groups);
  return { ...server, as, verdict: async (...args) => (await as(...args)).error?.code ?? 'allowed' };
}

describe.skipIf(!IS_ROOT).each(MODES)('with thread: $thread', (mode) => {
  test('by default another user cannot connect', async () => {
    expect(await (await startShared(mode)).as(STRANGER, 'diary')).toBe('EACCES');
  });

  test('with restrictedApi off anyone reads, and no write gets through, alone, in a batch or as a notification', async () => {
    const { as, verdict, socket, call, log } = await startShared({ ...mode, restrictedApi: false });
    expect((await as(READER, 'caller', [], [TEAM])).result).toMatchObject({ uid: READER, gid: READER, groups: [TEAM] });
    const batch = await sendAs(READER, socket, `[${request('diary')},${request('jot')}]`);
    expect(batch.map(({ error }) => error?.code)).toEqual([undefined, 10]);
    expect(await sendAs(READER, socket, '{"jsonrpc":"2.0","method":"jot"}')).toBeNull();
    expect(await verdict(READER, 'admin_config_get_files')).toBe(10);
    expect(await verdict(READER, 'get_server_backtrace')).toBe(mode.thread ? 10 : -32601);
    expect((await call('diary')).result).toEqual([]);
    const denied = log.filter(({ outcome, method }) => outcome === 'denied' && method === 'jot');
    expect(denied.map(({ who }) => who.uid)).toEqual([READER, READER]);
  });

  test('a reader may take no profile and no heap snapshot, and each attempt is audited', async () => {
    const { verdict, log } = await startShared({ ...mode, restrictedApi: false });
    const methods = ['admin_server_start_profile', 'admin_server_start_heap_snapshot'];
    for (const method of methods) expect(await verdict(READER, method, { seconds: 1 })).toBe(10);
    expect(log.filter(({ outcome }) => outcome === 'denied').map(({ method }) => method)).toEqual(methods);
  });

  test('access rules grant roles to users and groups, and nothing to others', async () => {
    const access = [
      { user: READER, role: 'read' },
      { user: WRITER, role: 'write' },
      { group: TEAM, role: ['admin_server_*'] },
    ];
    const { as, verdict, plane } = await startShared({ ...mode, access });
    expect([await verdict(READER, 'diary'), await verdict(READER, 'jot'), await verdict(STRANGER, 'diary')]).toEqual([
      'allowed',
      10,
      10,
    ]);
    expect(await verdict(STRANGER, 'admin_server_start_drain', {}, [TEAM])).toBe('allowed');
    expect(await verdict(STRANGER, 'jot', {}, [TEAM])).toBe(10);
    expect(await verdict(WRITER, 'admin_auth_create_token', { name: 'mine', role: 'write' })).toBe(10);
    await as(WRITER, 'admin_config_apply', { records: { motto: 'theirs' } });
    expect(plane.config.history()[0].who.uid).toBe(WRITER);
  });

  test("the socket's group decides who can connect", async () => {
    const { as, folder } = await startShared({ ...mode, restrictedApi: false, socketGroup: TEAM });
    expect(folder.mode('admin.sock')).toBe(0o660);
    expect([await as(READER, 'diary'), (await as(READER, 'diary', [], [TEAM])).result]).toEqual(['EACCES', []]);
  });

  test('readers that hog connections cannot lock the owner out', async () => {
    const limits = { maxConnections: 8, maxConnectionsPerUser: 4, requestTimeoutMs: 60_000 };
    const { as, call, socket } = await startShared({ ...mode, restrictedApi: false, limits });
    const hog = `for (let n = 0; n < 20; n++) require('net').connect(process.argv[1]).on('error', () => {}).pipe(process.stdout, { end: false });`;
    for (const uid of [READER, WRITER]) {
      const { output } = start([process.execPath, '--no-warnings', '-e', become(uid) + hog, socket]);
      await expect
        .poll(() => output.stdout)
        .toContain(uid === READER ? 'max_connections_per_user' : 'max_connections (8)');
    }
    expect(codesOf(await as(STRANGER, 'diary'))).toEqual([7011]);
    expect((await call('jot')).result).toBe('success');
  });
});

test.skipIf(!IS_ROOT)('a service that is not root needs to write to no folder but its own', async () => {
  const folder = sharedFolder();
  fs.mkdirSync(folder.at('run'));
  fs.chownSync(folder.at('run'), WRITER, WRITER);
  // The checkout may be closed to that user, so a first plane loads all that the second will need.
  const script = `(async () => {
    const listen = async (socket) => {
      const plane = require(process.argv[1]).createControlPlane({ socket, stateDir: socket + '.state', thread: false });
      await plane.listen();
      return plane;
    };
    const warm = await listen('warm/a.sock');
    await warm.call('admin_server_start_drain');
    await warm.close();
    ${become(WRITER)}
    await listen('run/a.sock');
  })()`;
  const { call } = await whenServing(
    start([process.execPath, '-e', script, ROOT], { cwd: folder.root }),
    folder.at('run/a.sock'),
  );
  expect((await call('admin_server_start_drain')).result).toBe('success');
});

test.skipIf(!IS_ROOT)("the CLI refuses a default socket in another user's folder", async () => {
  const folder = tempFolder();
  await startPlane({ folder, socket: folder.at('sockctl-0/jsonrpc20.sock') });
  fs.chownSync(folder.at('sockctl-0'), STRANGER, STRANGER);
  const result = await cli(['server', 'status'], { env: { XDG_RUNTIME_DIR: '', TMPDIR: folder.root } });
  expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining(`belongs to uid ${STRANGER}`) });
});

test('a socket or state folder that others could swap is refused', async () => {
  const open = tempFolder();
  fs.chmodSync(open.root, 0o777);
  await expect(startPlane({ socket: open.at('run/a.sock') })).rejects.toThrow('could swap the socket folder');
  await expect(startPlane({ stateDir: open.at('state') })).rejects.toThrow('could swap the state folder');
});

test('without the native module the private default works, and anything wider refuses to start', async () => {
  const hide = `const Module = require('module'), load = Module._load;
    Module._load = (name, ...rest) => { if (name === 'koffi') throw new Error('missing'); return load(name, ...rest); };`;
  const launcher = [process.execPath, '--require', tempFolder().write('hide.cjs', hide)];
  const daemon = await startDaemon({}, { launcher });
  expect((await daemon.apply({ motto: 'private' })).result.version).toBe(1);
  expect((await daemon.cli(['serve', '--config', 'sockctl.yaml'])).stderr).toContain('in use');
  for (const wider of [{ restricted_api: false }, { mode: '0660' }]) {
    await expect(startDaemon({ rpc: { unix: wider } }, { launcher })).rejects.toThrow('credentials cannot be read');
  }
});

test('the audit log has a line for each write, with secrets masked, and none for a read', async () => {
  const folder = tempFolder();
  const { call, apply } = await startPlane({ folder, auditFile: folder.at('audit.log') }, shopRecords);
  await call('diary');
  await apply({ motto: 'new', api_key: 'second-secret' });
  await call('order', { count: 1, pin: '4711' });
  await call('jot', { token: 'abc', note: 'kept' });
  const refused = await call('refuse');
  const lines = folder
    .read('audit.log')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(lines).toMatchObject([
    {
      method: 'admin_config_apply',
      outcome: 'done',
      version: 1,
      params: { records: { motto: 'new', api_key: '********' } },
    },
    {
      params: { count: 1, pin: '********' },
      who: { pid: process.pid },
      duration_ms: expect.any(Number),
      time: expect.any(String),
    },
    { params: { token: '********', note: 'kept' } },
    { outcome: 'failed', error: { data: [{ message: detailOf(refused) }] } },
  ]);
  expect(folder.mode('audit.log')).toBe(0o600);
});

test("a writeOnly param is masked behind any reference, and in its handler's errors", async () => {
  const { plane, call, log } = await startPlane();
  const hidden = { type: 'string', writeOnly: true };
  const params = {
    definitions: { plain: hidden, 'a/b': hidden, named: { $id: '#named', ...hidden } },
    properties: { a: { $ref: '#/definitions/plain' }, b: { $ref: '#/definitions/a~1b' }, c: { $ref: '#named' } },
  };
  plane.method('leak', { params }, (given) => Promise.reject(new Error(Object.values(given).join())));
  plane.method('late', { audit: () => Promise.reject(new Error('unhandled')) }, () => {});
  const reply = await call('leak', { a: 'a-hidden', b: 'b-hidden', c: 'c-hidden' });
  expect([codesOf(reply), (await call('late')).result]).toEqual([[30000], 'success']);
  expect(JSON.stringify([reply, log])).not.toContain('-hidden');
});
