import fs from 'node:fs';
import { expect, test } from 'vitest';
import { BIN } from '../support/project.mjs';
import { startShop } from '../support/settings.mjs';

/** `edit` runs one shell command each time that the editor opens, and `seen` gives what it was opened on. */
async function setUp() {
  const shop = await startShop();
  const { folder } = shop;
  const TMPDIR = folder.at('my drafts');
  fs.mkdirSync(TMPDIR);
  const edit = (rounds, flags = '') => {
    const cases = rounds.map((command, at) => `${at + 1}) ${command};;`).join('\n');
    folder.write('round', '0');
    folder.write('editor', `n=$(($(cat round) + 1)); echo $n > round; cp "$1" seen$n\ncase $n in ${cases} esac`);
    return shop.config(`edit ${flags}`.trim(), { env: { VISUAL: 'sh editor', EDITOR: 'false', TMPDIR } });
  };
  const seen = (round) => fs.readFileSync(folder.at(`seen${round}`), 'utf8');
  return { ...shop, edit, seen, drafts: () => fs.readdirSync(TMPDIR) };
}

const replace = (from, to) => `sed 's/${from}/${to}/' "$1" > next; cat next > "$1"`;
const keptFile = ({ stderr }) => /kept in (.*), which/.exec(stderr)[1];

test('a mistake reopens the editor on what was typed, and names its line', async () => {
  const { edit, seen, drafts } = await setUp();
  const result = await edit([replace('size: 10', 'size: 1: 2'), replace('1: 2', '900'), replace('900', '90')]);
  expect(result).toEqual({ code: 0, stdout: '- shop.size: 10\n+ shop.size: 90\nVersion 1: 1 change.\n', stderr: '' });
  const blamed = (text) => text.split('\n')[/^#> line (\d+):/m.exec(text)[1] - 1];
  expect([blamed(seen(2)), blamed(seen(3))]).toEqual(['  size: 1: 2', '  size: 900']);
  expect(drafts()).toEqual([]);
});

test('only what was changed is pushed', async () => {
  const { edit, apply, call, values, drafts } = await setUp();
  await apply({ size: 20 }, { for_seconds: 600 });
  expect((await edit([])).stdout).toBe('Nothing was edited, so nothing was pushed.\n');
  expect((await edit([': > "$1"'])).stdout).toBe('Nothing was edited, so nothing was pushed.\n');
  const result = await edit([`${replace('acme: 1', 'a.b: 2')}; ${replace('  motto: .*', '')}`], '-m tidy');
  expect(result.stderr).toBe('Deleted settings keep their values until "sockctl config reset": shop.motto\n');
  expect((await values())['shop.limits']).toEqual({ 'a.b': 2 });
  expect((await call('admin_config_history')).result.versions[0].comment).toBe('tidy');
  // The end of the temporary value is still there to be cancelled.
  expect((await apply({ size: 30 })).result.notes).toHaveLength(1);
  expect(drafts()).toEqual([]);
});

test('what was typed is kept whenever it is not pushed', async () => {
  const { edit, values } = await setUp();
  const typed = replace('motto: .*', 'motto: typed');
  for (const [rounds, flags, code, reason] of [
    [[`${typed}; ${replace('size: 10', 'size: 900')}`], '', 2, 'shop.size: the value'],
    [[`${typed}; exit 3`], '', 2, 'exit code 3'],
    [[typed], '--dry-run', 0, 'kept in'],
    [[`${typed}; "${process.execPath}" "${BIN}" config set size 7`], '', 2, 'config diff 0'],
  ]) {
    const result = await edit(rounds, flags);
    expect(result).toMatchObject({ code, stderr: expect.stringContaining(reason) });
    expect(fs.readFileSync(keptFile(result), 'utf8')).toContain('motto: typed');
    expect(fs.statSync(keptFile(result)).mode & 0o777).toBe(0o600);
  }
  expect(await values()).toMatchObject({ 'shop.motto': 'fresh', 'shop.size': 7 });
});
