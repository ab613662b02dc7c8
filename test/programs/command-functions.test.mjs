import { expect, test } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { tempFolder } from '../support/project.mjs';

async function start(keys, files = {}) {
  const folder = tempFolder();
  folder.write('app/main.conf', `include ${folder.at('app/part.conf')}\n`);
  const managedFiles = { part: { program: 'app', path: folder.at('app/part.conf'), ...files } };
  const { plane } = await startPlane({ folder, programs: { app: keys(folder) }, managedFiles });
  return { folder, push: (part) => plane.config.commit({ files: { part } }) };
}

test('a function as apply runs programs, and its error is masked and undoes the change', async () => {
  const apply =
    (folder) =>
    async ({ run }) => {
      if (folder.exists('app/part.conf')) throw new Error((await run(['cat', folder.at('app/part.conf')])).stdout);
    };
  const { folder, push } = await start((folder) => ({ apply: apply(folder) }), { secret: true });
  const { message } = await push('a-long-password').catch((error) => error);
  expect(message).toContain('app: apply failed');
  expect(message).not.toContain('a-long-password');
  expect(folder.exists('app/part.conf')).toBe(false);
});

test('a function that runs out of time is aborted', async () => {
  const signals = [];
  const apply = ({ signal }) => signals.push(signal) === 1 && new Promise(() => {});
  const { push } = await start(() => ({ apply, timeoutMs: 50 }));
  await expect(push('x')).rejects.toThrow('still running after 50 ms');
  expect(signals[0].aborted).toBe(true);
});

test('with rewritePath, an absolute include leads to the new file in the copy', async () => {
  const check = ['sh', '-c', 'grep -q good "$(cut -d" " -f2 "$0")"', '{dir}/main.conf'];
  const { push } = await start((folder) => ({ dir: folder.at('app'), rewritePath: folder.at('app'), check }));
  await push('good');
  await expect(push('bad')).rejects.toThrow('check failed');
});

test.for([
  [{ preset: 'apache', config: 'a.conf' }, 'There is no preset apache'],
  [{ preset: 'nginx' }, 'preset goes with config'],
  [{ config: 'a.conf' }, 'preset goes with config'],
])('%j is refused', async ([keys, message]) => {
  await expect(start(() => keys)).rejects.toThrow(message);
});
