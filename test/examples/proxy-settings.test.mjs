import { once } from 'node:events';
import http from 'node:http';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { get } from '../support/load.mjs';
import { start, whenServing } from '../support/processes.mjs';
import { ROOT, tempFolder } from '../support/project.mjs';
import { freePort } from '../support/wire.mjs';

async function upstream(name) {
  const server = http.createServer(({ url }, response) => url === '/silent' || response.end(name));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `127.0.0.1:${server.address().port}`;
}

test('the proxy takes its weights from a map, and its timeout from a duration', async () => {
  const [a, b, port, folder] = [await upstream('a'), await upstream('b'), await freePort(), tempFolder()];
  const command = [process.execPath, path.join(ROOT, 'examples/proxy/proxy.mjs'), String(port), a, b];
  const proxy = await whenServing(start(command, { cwd: folder.root }), folder.at('run/admin.sock'));

  await proxy.cli(['config', 'set', 'weights', `{"${a}": 3}`]);
  const answers = await Promise.all(Array.from({ length: 4 }, () => get(port, '/')));
  expect(answers.sort()).toEqual(['200 a', '200 a', '200 a', '200 b']);

  await proxy.cli(['config', 'set', 'upstream_timeout', '50ms']);
  expect(await get(port, '/silent')).toBe('504');
});
