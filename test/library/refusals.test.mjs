import fs from 'node:fs';
import { expect, test } from 'vitest';
import { shopRecords, startPlane } from '../support/plane.mjs';
import { tempFolder } from '../support/project.mjs';

const onPort = (more) => ({ listeners: [{ dialect: 'jsonrpc2', port: 0, ...more }] });

test.for([
  ['anonymous must be read or write', onPort({ anonymous: 'owner' })],
  ['cannot use the certificate', onPort({ tls: { cert: import.meta.filename, key: import.meta.filename } })],
  ['needs a user or a group, and not both', { access: [{ user: 61001, group: 61001, role: 'read' }] }],
])('a start is refused with "%s"', async ([reason, options]) => {
  await expect(startPlane(options)).rejects.toThrow(reason);
});

test('a port that is taken stops the start, and leaves no admin socket', async () => {
  const { port } = (await startPlane(onPort())).addresses[1];
  const folder = tempFolder();
  await expect(startPlane({ folder, ...onPort({ port }) })).rejects.toThrow(`Cannot listen on 127.0.0.1 port ${port}`);
  expect(fs.existsSync(folder.at('admin.sock'))).toBe(false);
});

test('a file cannot be pushed for a time, since nothing would take it back', async () => {
  const folder = tempFolder();
  const path = folder.at('site.conf');
  const { plane } = await startPlane(
    { folder, stateDir: folder.at('state'), managedFiles: { site: { path } } },
    shopRecords,
  );
  await expect(plane.config.commit({ files: { site: 'new' }, forSeconds: 60 })).rejects.toThrow('Only records');
  expect(fs.existsSync(path)).toBe(false);
});
