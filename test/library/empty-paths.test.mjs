// What an unset variable leaves in an option.
import { expect, test } from 'vitest';
import { createClient } from '../../src/client/index.ts';
import { run } from '../support/processes.mjs';
import { ROOT, sockctl, tempFolder } from '../support/project.mjs';

const tls = { cert: '', key: '' };

test.each([
  ['createControlPlane: socket', { socket: '' }],
  ['createControlPlane: lockFile', { lockFile: '' }],
  ['createControlPlane: recordsFile', { recordsFile: '' }],
  ['The jsonrpc2 listener: socket', { listeners: [{ dialect: 'jsonrpc2', socket: '' }] }],
  ['The jsonrpc2 listener: tls.cert', { listeners: [{ dialect: 'jsonrpc2', port: 0, tls }] }],
  ['The managed file site: template', { managedFiles: { site: { path: 'site.conf', template: '' } } }],
  [
    'The program web: dir',
    {
      programs: { web: { preset: 'nginx', config: 'nginx.conf', dir: '' } },
      managedFiles: { main: { path: 'nginx.conf', program: 'web' } },
    },
  ],
  ['fleet.etcd.tls: cert', { fleet: { name: 'shop', etcd: { endpoints: ['https://127.0.0.1:1'], tls } } }],
])('%s is refused by name if it is empty', (name, options) => {
  const folder = tempFolder();
  const usual = { socket: folder.at('admin.sock'), stateDir: folder.at('state') };
  expect(() => sockctl.createControlPlane({ ...usual, ...options })).toThrow(`${name} is empty, and must be a path.`);
});

test('so is the socket of a client', () => {
  expect(() => createClient({ socket: '' })).toThrow('createClient: socket is empty');
});

test('an empty stateDir is the working directory, as it was released, and the log says so', async () => {
  const folder = tempFolder();
  const script = `const plane = require(process.argv[1]).createControlPlane({ socket: 'admin.sock', stateDir: '' });
    const starts = plane.records.int('shop.starts', { default: 0 });
    plane.listen().then(async () => {
      await plane.config.commit({ records: { 'shop.starts': starts.value + 1 } });
      console.log(starts.value);
      await plane.close();
    });`;
  const start = () => run([process.execPath, '-e', script, ROOT], { cwd: folder.root });
  expect((await start()).stderr).toContain(`stateDir is empty, so the state is kept in ${folder.root}`);
  expect(await start()).toMatchObject({ code: 0, stdout: '2\n' });
  const shared = {
    socket: folder.at('admin.sock'),
    stateDir: '',
    shared: true,
    logger: { debug() {}, info() {}, warn() {}, error() {} },
  };
  expect(() => sockctl.createControlPlane(shared)).toThrow('shared needs a stateDir');
});
