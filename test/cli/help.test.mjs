import { expect, test } from 'vitest';
import { checkCommandLine, readCommandLine } from '../../src/cli/arguments.ts';
import { COMMANDS } from '../../src/cli/commands/index.ts';
import { showHelp, showUnknown, showUsage } from '../../src/cli/help/index.ts';
import { exampleOf, GROUPS } from '../../src/cli/help/pages.ts';
import { COMMAND_SYNONYMS, LISTINGS } from '../../src/cli/help/synonyms.ts';
import { startPlane } from '../support/plane.mjs';
import { cli, run } from '../support/processes.mjs';
import { tempFolder } from '../support/project.mjs';

const read = (text) => readCommandLine(text.split(' ').filter(Boolean), COMMANDS);

/** What `show` prints for a command line. It runs in this process, so that hundreds of lines cost little. */
function printed(show, text, { columns = 80, isTerminal = false } = {}) {
  const lines = [];
  const line = (...spans) => lines.push(spans.map((span) => [span].flat()[0]).join(''));
  const screen = { isTerminal, size: { columns }, line, lines: (all) => all.map((spans) => line(...spans)) };
  show(read(text), screen, screen);
  return lines;
}

const guessesFor = (text, screen) =>
  printed(showUnknown, text, screen).flatMap((line) => /^ {2}sockctl (.*?)(?: {2}|$)/.exec(line)?.[1] ?? []);

const groups = [
  ...new Set(COMMANDS.flatMap(({ name }) => [...name.matchAll(/ /g)].map(({ index }) => name.slice(0, index)))),
];

test('the overview fits one screen with the prompt, and names every first word', () => {
  const lines = printed(showHelp, '');
  expect(lines.length).toBeLessThan(24);
  const named = lines.filter((line) => line.startsWith('  ')).join(' ');
  for (const { name } of COMMANDS) expect(named).toMatch(new RegExp(` ${name.split(' ')[0]}\\b`));
});

test('help says once that a setting is called a record, and then uses that word', () => {
  const pages = ['', 'options', 'all', ...groups, ...COMMANDS.map(({ name }) => name)];
  const lines = pages.flatMap((page) => printed(showHelp, page));
  expect(lines.filter((line) => /\bsettings?\b/i.test(line))).toEqual([expect.stringContaining('called records')]);
});

test('help leads with set and rollback, and with an example before the options', () => {
  const namedOn = (page) =>
    printed(showHelp, page).flatMap((line) => line.match(/(?<= {2}|[:,] )(config )?[a-z]+/g) ?? []);
  const commandsOn = (page) => namedOn(page).filter((name) => COMMANDS.some((command) => command.name === name));
  for (const page of ['', 'config']) expect(commandsOn(page).slice(0, 2)).toEqual(['config set', 'config rollback']);
  expect(printed(showHelp, 'config set').join('\n')).toMatch(/config rollback.*\nExample\n.*\nOptions\n/s);
});

test('every group has a page that lists its commands, one to a line', () => {
  expect(Object.keys(GROUPS).toSorted()).toEqual(groups.toSorted());
  for (const group of groups) {
    const rows = printed(showHelp, group).filter((line) => line.startsWith('  '));
    const commands = COMMANDS.filter(({ name }) => name.startsWith(`${group} `));
    expect(rows.map((row) => row.trim().split(/ {2,}/))).toEqual(commands.map(({ name, summary }) => [name, summary]));
  }
});

test.each([80, 40])('every page wraps to %i columns and loses no word, but for lines to copy', (columns) => {
  for (const page of ['', 'options', 'all', ...groups, ...COMMANDS.map(({ name }) => name)]) {
    const lines = printed(showHelp, page, { columns });
    expect(lines.filter((line) => line.length > columns && !/^(?:Usage:| ) sockctl /.test(line))).toEqual([]);
    const wide = printed(showHelp, page, { columns: 200 });
    expect(lines.join(' ').split(/ +/)).toEqual(wide.join(' ').split(/ +/));
  }
});

test('every command has an example in its help, which a shell reads as a valid use of that command', async () => {
  const folder = tempFolder();
  const script = ['sockctl() { printf "%s\\t" "$@" >&3; echo >&3; }', 'exec 3>&1', 'mkdir etc', ': >etc/request.yaml'];
  const { stdout } = await run(['sh', '-ec', [...script, ...COMMANDS.map(exampleOf)].join('\n')], { cwd: folder.root });
  const calls = stdout.split('\t\n');
  for (const [at, command] of COMMANDS.entries()) {
    expect(command.example, command.name).toMatch(/\S/);
    expect(printed(showHelp, command.name)).toContain(`  ${exampleOf(command)}`);
    const line = readCommandLine(calls[at].split('\t'), COMMANDS);
    expect([line.command?.name, line.unknownOptions]).toEqual([command.name, []]);
    checkCommandLine(command, line);
    for (const [name, { value }] of Object.entries(command.options ?? {})) {
      if (value === 'TIME') line.flags.duration(name);
      if (value === 'N') line.flags.integer(name);
    }
  }
});

test.each([
  ['config list', 'config match .'],
  ['config ls pool', 'config match pool'],
  ['config show', 'config match .'],
  ['config show a.b', 'config get a.b'],
  ['config a.b', 'config get a.b'],
  ['config unset a.b', 'config reset a.b'],
  ['config unset', 'config reset [PATTERN...]'],
  ['config undo --dry-run', 'config rollback --dry-run'],
  ['config validate a;b.yaml', "config apply --dry-run 'a;b.yaml'"],
  ['config help set', 'config set --help'],
  ['config -f json list', '-f json config match .'],
  ['--socket a.sock get a.b', '--socket a.sock config get a.b'],
  ['set', 'config set RECORD VALUE'],
  ['status', 'server status'],
  ['rollback', 'config rollback', 'fleet rollback'],
  ['rolback 3', 'config rollback 3', 'fleet rollback 3'],
  ['drain --wait', 'server drain --wait'],
  ['server reload', 'config reload'],
  ['metrics', 'metric match'],
  ['metric list', 'metric match'],
  ['host list', 'host status'],
  ['list hosts', 'host status'],
  ['add user ana', 'auth user add ana'],
  ['version', '--version'],
  ['health', 'server health'],
  ['fleet push a.yaml --bake 1m', 'fleet apply a.yaml --bake 1m'],
  ['confg gte a', 'config get a'],
  ['conf hist', 'config history'],
  ['server debug enabel', 'server debug enable'],
  ['set a.b=4s', 'config set a.b VALUE'],
  ['xyzzy'],
  ['constructor'],
])('"%s" is pointed to what it may mean', (text, ...guesses) => {
  expect(guessesFor(text)).toEqual(guesses);
});

test.each([
  ['config apply -f ok.yaml', 'config apply ok.yaml'],
  ['fleet apply --file=ok.yaml --dry-run', 'fleet apply ok.yaml --dry-run'],
  ['config set a.b=x=1', "config set a.b 'x=1'"],
  ['config set --key a.b --value 1', 'config set a.b 1'],
  ['config rollback --to 3', 'config rollback 3'],
  ['config rollback --to', undefined],
  ['config rollback --simulate 3', undefined],
  ['config apply -f json', undefined],
  ['config apply ok.yaml -f xml', undefined],
])('the arguments of "%s" are put in our form, where that is all they lack', (text, guess) => {
  const lines = printed((line, err) => showUsage(line.command, line, err), text, { isTerminal: true });
  expect(/^Try: +sockctl (.*)/.exec(lines[0])?.[1]).toBe(guess);
});

test.each(['restart', 'stop shop', 'server restart', 'server restrat', 'service stop', 'server shutdown'])(
  '"%s" is offered no command',
  (text) => {
    expect(guessesFor(text)).toEqual([]);
    expect(printed(showUnknown, text)[1]).toContain('does not start or stop services');
  },
);

test('every synonym names no command itself, and leads to one that exists', () => {
  for (const [synonym, meant] of [...COMMAND_SYNONYMS, ...LISTINGS]) {
    const { command, args, unknownOptions } = read(meant);
    expect([meant, command ? [] : args, unknownOptions]).toEqual([meant, [], []]);
    if (LISTINGS.has(synonym)) continue;
    expect(read(synonym).command, synonym).toBeUndefined();
    expect(guessesFor(synonym), synonym).toHaveLength(1);
  }
});

test('a value, which may be secret, is repeated to a terminal and not into a pipe', () => {
  expect(guessesFor('set key s3cret --for 5m', { isTerminal: true })).toEqual(['config set key s3cret --for 5m']);
  expect(guessesFor('set key s3cret --for 5m')).toEqual(['config set key VALUE --for 5m']);
});

test.each([
  ['config set a 1 --dryrun', 'config set has no option --dryrun. Did you mean --dry-run?'],
  ['config get a --record', 'config get has no option --record. Did you mean --records?'],
  ['config get a -json', 'config get has no option -json. Did you mean --format json?'],
  ['host down a --for=5m', 'host down has no option --for. Did you mean --time?'],
  ['config apply a --for 5m', 'config apply has no option --for. It belongs to "config set".'],
  ['config set a -xyzzy', 'config set has no option -x. Put -- before a value that starts with a dash.'],
  ['--config a.yaml serve', 'There is no global option --config. It goes after the name of "serve".'],
])('the option in "%s" is explained', (text, problem) => {
  expect(printed(showUnknown, text)[0]).toBe(problem);
});

test('help that is asked for goes to stdout, and a group alone gets the same as a usage error', async () => {
  const [word, flag, alone] = await Promise.all([['help', 'auth'], ['auth', '--help'], ['auth']].map((a) => cli(a)));
  expect(word).toEqual({ code: 0, stdout: expect.stringContaining('auth token create'), stderr: '' });
  expect(flag).toEqual(word);
  expect(alone).toEqual({ code: 64, stdout: '', stderr: word.stdout });
});

test('a guess is never run, and neither is a command with a bad option', async () => {
  const { socket, size } = await startPlane({}, ({ records }) => ({ size: records.int('size', { default: 1 }) }));
  const lines = ['set size 2', 'config set size 2 --dryrun', 'fleet sync --waves 1,half', 'fleet apply a --waves 101%'];
  const results = await Promise.all(lines.map((line) => cli(['--socket', socket, ...line.split(' ')])));
  expect(results.map(({ code }) => code)).toEqual([64, 64, 64, 64]);
  expect(size.value).toBe(1);
});
