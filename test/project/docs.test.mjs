import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { start, whenServing } from '../support/processes.mjs';
import { BIN, has, ROOT, tempFolder } from '../support/project.mjs';

const PAGES = [
  'README.md',
  ...fs
    .readdirSync(path.join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const read = (page) => fs.readFileSync(path.join(ROOT, page), 'utf8');
const blocksOf = (page) =>
  [...read(page).matchAll(/^```(\w+)\n(.*?)^```$/gms)].map(([, language, text]) => ({ language, text }));
const scriptOf = (page) =>
  blocksOf(page)
    .flatMap(({ language, text }) => (['sh', 'bash'].includes(language) ? text : []))
    .join('');

test.skipIf(!has('socat') || !has('python3')).each(PAGES.filter(scriptOf))(
  'the commands of %s work as written',
  async (page) => {
    const folder = tempFolder();
    for (const { text } of blocksOf(page)) {
      const name = /^(?:#|\/\/) ([\w.]+\.\w+)\n/.exec(text)?.[1];
      if (name) folder.write(name, text);
    }
    fs.mkdirSync(folder.at('node_modules'));
    const links = {
      sockctl: BIN,
      'node_modules/sockctl': ROOT,
      'node_modules/zod': path.join(ROOT, 'node_modules/zod'),
      dist: path.join(ROOT, 'dist'),
      etc: path.join(ROOT, 'etc'),
    };
    for (const [name, target] of Object.entries(links)) fs.symlinkSync(target, folder.at(name));
    const env = { XDG_RUNTIME_DIR: folder.root, PATH: `${folder.root}:${process.env.PATH}` };
    const socket = folder.at(`sockctl-${process.getuid()}/jsonrpc20.sock`);
    await whenServing(start([process.execPath, BIN, 'serve'], { env }), socket);

    const options = {
      cwd: folder.root,
      env: { ...env, SOCKCTL_SOCKET: page === 'README.md' ? undefined : socket },
      detached: true,
    };
    const shell = start(
      ['bash', '-e', '-O', 'expand_aliases', folder.write('page.sh', `trap 'kill $(jobs -p)' ERR\n${scriptOf(page)}`)],
      options,
    );
    onTestFinished(() => shell.child.exitCode === null && process.kill(-shell.child.pid, 'SIGKILL'));
    const { code, stdout, stderr } = await shell.ended;
    expect(code, stderr).toBe(0);
    // socat and Python exit 0 whatever the reply is.
    expect(stdout).not.toMatch(/^error:|"error":/m);
    if (scriptOf(page).includes('socat')) expect(stdout).toMatch(/^result:|"result":/m);
  },
);

test.each([
  ...PAGES,
  'examples/nginx/README.md',
  'examples/proxy/README.md',
  'examples/cluster/README.md',
  'examples/fleet/README.md',
])('the links of %s lead somewhere', (page) => {
  const isBroken = ([, file, anchor]) => {
    const target = file ? path.join(path.dirname(page), file) : page;
    if (!fs.existsSync(path.join(ROOT, target))) return true;
    return (
      anchor &&
      !read(target)
        .toLowerCase()
        .includes(`# ${anchor.replaceAll('-', ' ')}\n`)
    );
  };
  expect([...read(page).matchAll(/\]\(([^)#]*)(?:#([^)]*))?\)/g)].filter(isBroken).map(([link]) => link)).toEqual([]);
});
