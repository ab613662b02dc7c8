import { expect, test } from 'vitest';
import { cli, startDaemon } from '../support/processes.mjs';
import { tempFolder } from '../support/project.mjs';

test("the daemon's config takes whole numbers with a point, and names what is hard to see", async () => {
  const folder = tempFolder();
  const check = (text) => cli(['serve', '--check', '--config', folder.write('c.yaml', text)]);
  const saved = `rpc: {unix: {backlog: 5.0}}
record_definitions:
  a.n: {type: int, default: 1200.0, min: 1.0, enum: [1200.0]}
  a.list: {type: list, default: [{n: 2.0}], items: {properties: {n: {type: integer, maximum: 9.0}, minimum: {type: string}}}}
`;
  expect(await check(saved)).toMatchObject({ code: 0 });
  expect((await check('rpc:\n  unix:\n    backlog: “5”\n')).stderr).toMatch(/c\.yaml:3:5: .*curly quotes/);
});

test('a refused push names what is hard to see, and a mistyped name gets the nearest', async () => {
  const daemon = await startDaemon();
  const stderrOf = async (line, stdin) => (await daemon.cli(line.split(' '), { stdin })).stderr;
  const messages = await Promise.all([
    stderrOf('config apply -', 'records:\n  pool:\n    size:\u00a05\n'),
    stderrOf('config reset moto'),
    stderrOf('config set sise 1'),
    daemon.cli(['config', 'reload', '--data', 'recrods: {}']).then(({ stderr }) => stderr),
  ]);
  expect(messages).toEqual([
    expect.stringMatching(/a group.*Line 3 has a no-break space/),
    expect.stringContaining('Did you mean shop.motto?'),
    expect.stringContaining('Did you mean shop.pool.size?'),
    expect.stringContaining('Did you mean records?'),
  ]);
});
