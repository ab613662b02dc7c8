import { once } from 'node:events';
import http from 'node:http';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { get, steadyLoad } from '../support/load.mjs';
import { gate } from '../support/plane.mjs';
import { start, whenServing } from '../support/processes.mjs';
import { ROOT, tempFolder } from '../support/project.mjs';
import { freePort } from '../support/wire.mjs';

const EXAMPLE = path.join(ROOT, 'examples/proxy');

test('the proxy is steered under load, and loses no request', async () => {
  const [arrived, slow] = [gate(), gate()];
  const upstream = async (name) => {
    const server = http.createServer(async ({ url }, response) => {
      if (url === '/slow') {
        arrived.open();
        await slow.passed;
      }
      response.end(name);
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    return `127.0.0.1:${server.address().port}`;
  };
  const [a, b, port, folder] = [await upstream('a'), await upstream('b'), await freePort(), tempFolder()];
  const started = start([process.execPath, path.join(EXAMPLE, 'proxy.mjs'), String(port), a, b], { cwd: folder.root });
  const proxy = await whenServing(started, folder.at('run/admin.sock'));
  const load = steadyLoad(port, '/');
  await expect.poll(load.latest).toEqual(['200 a', '200 b']);

  await proxy.cli(['config', 'apply', path.join(EXAMPLE, 'limit.yaml')]);
  await expect.poll(load.latest).toContain('429');
  await proxy.cli(['config', 'rollback']);

  await proxy.cli(['host', 'down', a]);
  await expect.poll(load.latest).toEqual(['200 b']);
  await proxy.cli(['host', 'up', a]);
  await expect.poll(load.latest).toEqual(['200 a', '200 b']);

  const inFlight = get(port, '/slow');
  await arrived.passed;
  await proxy.cli(['server', 'drain']);
  await expect.poll(load.latest).toEqual(['503']);
  slow.open();
  expect(await inFlight).toMatch(/^200 /);
  await proxy.cli(['server', 'drain', '--undo']);
  await expect.poll(load.latest).toEqual(['200 a', '200 b']);

  const stuck = get(port, '/stuck');
  await expect.poll(async () => (await proxy.cli(['server', 'backtrace'])).stdout).toMatch(/at hogTheThread .*proxy/);
  expect(await stuck).toMatch(/^200 /);

  const answers = await load.stop();
  expect(answers.filter((answer) => !/^(200 [ab]|429|503)$/.test(answer))).toEqual([]);
  const limited = answers.filter((answer) => answer === '429').length;
  expect((await proxy.cli(['metric', 'match', 'proxy'])).stdout).toBe(
    `proxy.requests ${answers.length + 2}\nproxy.limited ${limited}\nproxy.in_flight 0\n`,
  );
  expect(await proxy.stop()).toMatchObject({ code: 0 });
});
