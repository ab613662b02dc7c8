// test/support/pages.mjs says how a page shows a command and its output.
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { blocksOf, mismatchesOf, stepsOf } from '../support/pages.mjs';
import { run } from '../support/processes.mjs';
import { has, ROOT, tempFolder } from '../support/project.mjs';

const namesIn = (folder) => fs.readdirSync(path.join(ROOT, folder)).map((name) => `${folder}/${name}`);
const read = (page) => fs.readFileSync(path.join(ROOT, page), 'utf8');

const MANUAL = ['guides', 'reference', 'internals'].flatMap((part) => namesIn(`docs/${part}`));
const PAGES = ['README.md', 'docs/README.md', ...MANUAL.filter((name) => name.endsWith('.md'))];
/** These talk to the daemon that `npm start` runs. */
const PAGES_ON_THE_DAEMON = [
  'docs/reference/client.md',
  'docs/guides/scripting.md',
  'docs/reference/hosts-and-draining.md',
  'docs/reference/protocol.md',
  'docs/reference/pushing.md',
  'docs/reference/security.md',
  'docs/reference/cli.md',
];
/** A page whose blocks name one of these is skipped where it is missing. */
const PROGRAMS = ['curl', 'etcd', 'etcdctl', 'jq', 'nginx', 'python3', 'socat'];
const HAS_TERMINAL = has('script');

test.for(PAGES.filter((page) => stepsOf(read(page)).length > 0))(
  'the commands of %s work as written',
  async (page, { skip }) => {
    const words = blocksOf(read(page)).flatMap(({ text }) => text.split(/\W+/));
    skip(!HAS_TERMINAL || !PROGRAMS.filter((program) => words.includes(program)).every(has));
    const mismatches = await mismatchesOf(page, read(page), { daemon: PAGES_ON_THE_DAEMON.includes(page) });
    expect(mismatches.length, `\n${mismatches.join('\n')}`).toBe(0);
  },
);

describe.skipIf(!HAS_TERMINAL)('the check of a page', () => {
  const check = (language, text) => mismatchesOf('page.md', `\`\`\`${language}\n${text}\n\`\`\`\n`);

  test.each([
    ['both streams in order', '$ echo a; echo b >&2; echo c\na\nb\nc'],
    ['an exit code that is shown', '$ (exit 3)\n$ echo $?\n3'],
    ['a command of two lines', '$ echo a |\n> tr a b\nb'],
    ['wildcards', '$ echo pid $$ at 2030-01-01T00:00:00Z; seq 3\npid … at 2026-03-01T09:00:00Z\n…\n3'],
  ])('takes %s', async (_, text) => {
    expect(await check('console', text)).toEqual([]);
  });

  test.each([
    ['other output', 'console', '$ true\n$ echo a\nb', 'echo a'],
    ['output that is not shown', 'console', '$ echo a >&2', 'echo a >&2'],
    ['output that does not come', 'console', '$ true\na', 'true'],
    ['another indent', 'console', '$ echo "  a"\n    a', 'echo "  a"'],
    ['a dot for any character', 'console', '$ echo ab\na.', 'echo ab'],
    ['a wildcard that would span lines', 'console', '$ seq 3\n1…3', 'seq 3'],
    ['a failure that is not shown', 'console', '$ false', 'false'],
    ['another exit code', 'console', '$ false\n$ echo $?\n2', 'false'],
    ['a shell that ends early', 'console', '$ exit 0\n$ true', 'exit 0'],
    ['a failure within an sh block', 'sh', 'false\ntrue', 'false\ntrue'],
    ['an error reply in an sh block', 'sh', 'echo error: no', 'echo error: no'],
  ])('names the page and the command for %s', async (_, language, text, command) => {
    expect(await check(language, text)).toEqual([expect.stringContaining(`page.md: $ ${command}\n`)]);
  });
});

test.skipIf(!HAS_TERMINAL)("the README's picture shows today's output", async () => {
  const folder = tempFolder();
  const made = await run([process.execPath, path.join(ROOT, 'scripts/picture.mjs'), folder.at('terminal.svg')]);
  expect(made).toMatchObject({ code: 0, stderr: '' });
  expect(read('docs/terminal.svg'), 'Run "npm run picture".').toBe(folder.read('terminal.svg'));
  expect(folder.read('terminal.svg')).toContain('tea &#38; cake');
});

test('the index lists every page of the manual', () => {
  const isListed = (page) => read('docs/README.md').includes(`](${path.relative('docs', page)})`);
  expect(PAGES.slice(2).filter((page) => !isListed(page))).toEqual([]);
});

test.each([...PAGES, ...namesIn('examples').map((example) => `${example}/README.md`)])(
  'the links of %s lead somewhere',
  (page) => {
    const isBroken = ([, file, anchor]) => {
      const target = file ? path.join(path.dirname(page), file) : page;
      if (!fs.existsSync(path.join(ROOT, target))) return true;
      return (
        anchor &&
        !read(target)
          .toLowerCase()
          .replaceAll('?', '')
          .includes(`# ${anchor.replaceAll('-', ' ')}\n`)
      );
    };
    expect([...read(page).matchAll(/\]\(([^)#]*)(?:#([^)]*))?\)/g)].filter(isBroken).map(([link]) => link)).toEqual([]);
  },
);
