import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { get, steadyLoad } from '../support/load.mjs';
import { start, whenServing } from '../support/processes.mjs';
import { BIN, has, ROOT, tempFolder } from '../support/project.mjs';
import { freePort } from '../support/wire.mjs';

test.skipIf(!has('nginx'))(
  'a real nginx follows set, rollback, host down and drain, and drops no request',
  async () => {
    const folder = tempFolder();
    const isSource = (file) => !['run', 'state'].includes(path.basename(file));
    fs.cpSync(path.join(ROOT, 'examples/nginx'), folder.root, { recursive: true, filter: isSource });
    const port = await freePort();
    folder.write('records.yaml', `records: {port: ${port}}\n`);
    const started = start([process.execPath, BIN, 'serve', '--config', folder.at('sockctl.yaml')]);
    onTestFinished(() => folder.exists('run/nginx.pid') && process.kill(Number(folder.read('run/nginx.pid'))));
    const { cli } = await whenServing(started, folder.at('run/jsonrpc20.sock'));
    const [front, origins] = [steadyLoad(port, '/'), steadyLoad(port, '/origin')];
    await expect.poll(front.latest).toEqual(['200 Hello']);

    const tricky = 'Hi"; } location = /stolen { return 200 "\\';
    expect(await cli(['config', 'set', 'site.greeting', tricky])).toMatchObject({ code: 0 });
    await expect.poll(front.latest).toEqual([`200 ${tricky}`]);

    const before = folder.read('run/nginx.conf');
    const refused = await cli(['config', 'set', 'site.keepalive', 'soon']);
    expect(refused).toMatchObject({ code: 2, stderr: expect.stringMatching(/keepalive_timeout.*invalid value/) });
    expect(folder.read('run/nginx.conf')).toBe(before);

    await cli(['config', 'rollback']);
    await expect.poll(front.latest).toEqual(['200 Hello']);

    // Once a command has returned, no old worker takes a new connection.
    for (const greeting of ['one', 'two', 'three', 'four', 'five']) {
      await cli(['config', 'set', 'site.greeting', greeting]);
      expect(await get(port, '/')).toBe(`200 ${greeting}`);
    }

    await cli(['host', 'down', 'origin-a']);
    await expect.poll(origins.latest).toEqual(['200 origin-b']);
    await cli(['host', 'up', 'origin-a']);
    await expect.poll(origins.latest).toEqual(['200 origin-a', '200 origin-b']);

    await cli(['server', 'drain']);
    await expect.poll(() => get(port, '/health')).toMatch(/^503/);

    const answers = [...(await front.stop()), ...(await origins.stop())];
    expect(answers.filter((answer) => !answer.startsWith('200 '))).toEqual([]);
  },
);
