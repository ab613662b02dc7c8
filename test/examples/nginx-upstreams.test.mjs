import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { get } from '../support/load.mjs';
import { start, whenServing } from '../support/processes.mjs';
import { BIN, has, ROOT, tempFolder } from '../support/project.mjs';
import { freePort } from '../support/wire.mjs';

test.skipIf(!has('nginx'))('a real nginx takes its upstreams from a list', async () => {
  const folder = tempFolder();
  const isSource = (file) => !['run', 'state'].includes(path.basename(file));
  fs.cpSync(path.join(ROOT, 'examples/nginx'), folder.root, { recursive: true, filter: isSource });
  const port = await freePort();
  folder.write('records.yaml', `records: {port: ${port}}\n`);
  const started = start([process.execPath, BIN, 'serve', '--config', folder.at('sockctl.yaml')]);
  onTestFinished(() => folder.exists('run/nginx.pid') && process.kill(Number(folder.read('run/nginx.pid'))));
  const { cli } = await whenServing(started, folder.at('run/jsonrpc20.sock'));
  const set = (upstreams) => cli(['config', 'set', 'site.upstreams', upstreams]);
  const origins = async () => {
    const answers = await Promise.all(Array.from({ length: 6 }, () => get(port, '/origin')));
    return [...new Set(answers.map((answer) => answer.trim()))].sort();
  };

  const upstreams = '[{name: origin-b, address: 127.0.0.3}, {name: origin-c, address: 127.0.0.4}]';
  expect(await set(upstreams)).toMatchObject({ code: 0 });
  await expect.poll(origins).toEqual(['200 origin-b', '200 origin-c']);

  await cli(['host', 'down', 'origin-c']);
  await expect.poll(origins).toEqual(['200 origin-b']);

  const before = folder.read('run/nginx.conf');
  expect(await set('[{name: x, address: "127.0.0.2; server 127.0.0.3"}]')).toMatchObject({ code: 2 });
  expect(folder.read('run/nginx.conf')).toBe(before);
});
