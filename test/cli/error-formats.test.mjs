// The CLI's own errors under --format json and yaml.
import { expect, test } from 'vitest';
import { cli, startDaemon } from '../support/processes.mjs';
import { load, tempFolder } from '../support/project.mjs';

const linesOf = (text) => text.split('\n').filter(Boolean);

test.each([
  ['config set shop.motto', 64, 'config set needs RECORD VALUE.'],
  ['confg get x', 64, 'There is no command'],
  ['config get x --recrods', 64, 'config get has no option --recrods'],
  ['server status', 2, 'Cannot reach'],
  ['server wait --timeout 100ms', 75, 'Gave up'],
  ['config apply missing.yaml', 2, 'missing.yaml'],
])('"%s" says the same in JSON as in text, with the same exit code', async (line, code, message) => {
  const folder = tempFolder();
  const run = (...more) => cli([...line.split(' '), '--socket', 'none.sock', ...more], { cwd: folder.root });
  const [text, json] = await Promise.all([run(), run('-f', 'json')]);
  expect([text.code, json.code, json.stdout]).toEqual([code, code, '']);
  const { jsonrpc, error } = JSON.parse(json.stderr);
  expect([jsonrpc, error.code, error.message]).toEqual(['2.0', code, expect.stringContaining(message)]);
  expect(error.data[0]).toEqual({ code, message: linesOf(text.stderr)[0] });
  expect(error.data.length).toBeGreaterThanOrEqual(Math.min(2, linesOf(text.stderr).length));
});

test("a time-out and a bad file are in the format too, and a server's error stays as it was", async () => {
  const daemon = await startDaemon();
  const [late, bad, refused] = await Promise.all([
    daemon.cli('rpc invoke nap -p [2000] --read-timeout-ms 100 -f json'.split(' ')),
    daemon.cli('config apply - -f yaml'.split(' '), { stdin: 'records: [' }),
    daemon.cli('config set pool.size 0 -f json'.split(' ')),
  ]);
  expect([late.code, bad.code, refused.code]).toEqual([2, 2, 2]);
  expect(JSON.parse(late.stderr).error.data.at(-1).message).toContain('raise --read-timeout-ms');
  expect(load('js-yaml').load(bad.stderr).error).toMatchObject({ code: 2, message: expect.stringMatching(/:1:\d+/) });
  expect(refused.stderr).toBe(`${JSON.parse(refused.stdout).error.data[0].message} [2004]\n`);
});
