import fs from 'node:fs';
import { expect, test } from 'vitest';
import { run, startDaemon } from '../support/processes.mjs';
import { fixture, IS_ROOT, tempFolder } from '../support/project.mjs';
import { codesOf } from '../support/wire.mjs';

const CONFIG = {
  managed_files: {
    site: { path: 'site.conf', template: 'site.liquid', check: ['true'], apply: ['cp', '{file}', 'site.live'] },
    list: { path: 'list.conf' },
  },
};

const push = (daemon, size) => daemon.apply({ 'pool.size': size }, { files: { list: String(size) } });

/** The size as the record, the files and the program behind them have it. */
async function sizesIn(daemon) {
  const files = ['site.conf', 'site.live', 'list.conf'].map((name) => Number(daemon.folder.read(name)));
  return [(await daemon.values())['shop.pool.size'], ...files];
}

test.for(['kill', 'full disk'])(
  'a %s at any step of a commit leaves the old state or the new',
  { timeout: 240_000 },
  async (fault) => {
    const folder = tempFolder();
    folder.write('site.liquid', '{{ records["shop.pool.size"] }}');
    const launcher = [process.execPath, '--require', fixture('fail-at-step.cjs')];
    const restart = () => startDaemon(CONFIG, { folder, launcher, env: { ARM: folder.at('arm'), FAULT: fault } });
    let daemon = await restart();
    let size = 100;
    await push(daemon, size);
    const outcomes = new Set();
    for (let step = 1; ; step++) {
      folder.write('arm', String(step));
      const reply = await push(daemon, step).catch(() => ({}));
      const wasReached = !folder.exists('arm');
      if (fault !== 'kill') {
        size = reply.result ? step : size;
        expect(await sizesIn(daemon)).toEqual(Array(4).fill(size));
        if (reply.error) expect([step, codesOf(reply)]).toEqual([step, [7003]]);
      }
      fs.rmSync(folder.at('arm'), { force: true });
      await daemon.stop('SIGKILL');
      daemon = await restart();
      const sizes = await sizesIn(daemon);
      expect(reply.result ? [step] : reply.error ? [size] : [size, step]).toContain(sizes[0]);
      expect(sizes).toEqual(Array(4).fill(sizes[0]));
      outcomes.add(sizes[0] === step ? 'new' : 'old');
      size = sizes[0];
      if (!wasReached) {
        expect(step).toBeGreaterThan(15);
        break;
      }
    }
    expect([...outcomes]).toEqual(['old', 'new']);
  },
);

test('a confirm deadline survives a kill', async () => {
  const first = await startDaemon();
  await first.apply({ motto: 'kept' }, { confirm_within: 600 });
  await first.stop('SIGKILL');
  const second = await startDaemon({}, first);
  expect(codesOf(await second.apply({ motto: 'held' }))).toEqual([7001]);
  await second.call('admin_config_confirm');
  await second.apply({ motto: 'risky' }, { confirm_within: 0.3 });
  await second.stop('SIGKILL');
  const third = await startDaemon({}, first);
  await expect.poll(third.values).toMatchObject({ 'shop.motto': 'kept' });
});

test.skipIf(!IS_ROOT)(
  'a disk that is really full is error 7003, and the next change that fits is saved',
  async ({ skip }) => {
    skip((await run(['unshare', '-m', 'true'])).code !== 0, 'needs a mount namespace');
    const folder = tempFolder();
    fs.mkdirSync(folder.at('state'));
    const mount = 'mount -t tmpfs -o size=64k,mode=700 none "$0" && exec "$@"';
    const daemon = await startDaemon(
      {},
      { folder, launcher: ['unshare', '-m', 'sh', '-c', mount, folder.at('state'), process.execPath] },
    );
    expect(codesOf(await daemon.apply({ motto: 'x'.repeat(100_000) }))).toEqual([7003]);
    expect((await daemon.values())['shop.motto']).toBe('fresh');
    expect((await daemon.apply({ motto: 'short' })).result.version).toBe(1);
  },
);
