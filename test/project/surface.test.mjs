import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { countOf, GLOBAL_OPTIONS } from '../../src/cli/arguments.ts';
import { EXIT } from '../../src/cli/command.ts';
import { COMMANDS } from '../../src/cli/commands/index.ts';
import { cli } from '../support/processes.mjs';
import { load, ROOT, sockctl } from '../support/project.mjs';

const { CONFIG_SCHEMA } = load('./dist/src/daemon/config-schema.js');
const { OPTION_NAMES } = load('./dist/src/plane/options.js');
const { DEFAULT_LIMITS } = load('./dist/src/protocol/limits.js');

const read = (file) => fs.readFileSync(path.join(ROOT, file), 'utf8');
const flagsOf = (options = {}) =>
  Object.entries(options).map(
    ([name, { short, value }]) => `${short ? `-${short}, ` : ''}--${name}${value ? ` ${value}` : ''}`,
  );
const usageOf = ({ name, args }) => [name, args].filter(Boolean).join(' ');
// A plane reaches for etcd only once it listens.
const fleet = { name: 'shop', member: 'a', etcd: { endpoints: ['http://127.0.0.1:1'] } };
const methods = sockctl.createControlPlane({ fleet }).methods();

/** The dotted path of every key that a schema names. */
function keysOf(schema, above = '') {
  const inner = schema?.items ?? schema?.additionalProperties;
  const named = Object.entries(schema?.properties ?? {}).flatMap(([key, one]) => [
    above + key,
    ...keysOf(one, `${above}${key}.`),
  ]);
  return [...named, ...(inner ? keysOf(inner, `${above}*.`) : [])];
}

const typesOf = (file) =>
  [...read(file).matchAll(/^export type (?:\{(.*)\}|(\w+))/gm)].flatMap(([, list, one]) =>
    (list ?? one).split(',').map((name) => name.trim()),
  );

/** The members of the interfaces that a host is handed. */
function membersOf(file, ...names) {
  return names.flatMap((name) => {
    const [body] = new RegExp(`^export interface ${name}\\b.*?^}`, 'ms').exec(read(`src/${file}.ts`));
    return [...body.matchAll(/^ {2}(?:readonly )?(\w+)/gm)].map(([, member]) => `${name}.${member}`);
  });
}

/** Whether a command still takes every number of arguments that a usage such as `config set RECORD VALUE` did. */
function accepts({ name, args }, usage) {
  const [, words, notation] = /^([a-z][a-z -]*?)(?: ([A-Z[].*))?$/.exec(usage) ?? [];
  const [[least, most], [leastNow, mostNow]] = [countOf(notation), countOf(args)];
  return words === name && leastNow <= least && most <= mostNow;
}

/** A command's usage, and each one that was pinned before and that it still accepts. Any other drops out, and fails. */
function usagesOf(command) {
  const pinned = [...read('test/project/surface.txt').matchAll(/^command: (.*)$/gm)].map(([, usage]) => usage);
  return [...new Set([usageOf(command), ...pinned.filter((usage) => accepts(command, usage))])];
}

test('a command may gain optional arguments, and may neither need more nor take fewer', () => {
  const takes = (args, usage) => accepts({ name: 'config set', args }, usage);
  expect(takes('[A] [B]', 'config set')).toBe(true);
  expect(takes('RECORD [VALUE]', 'config set RECORD VALUE')).toBe(true);
  expect(takes('RECORD VALUE', 'config set RECORD [VALUE]')).toBe(false);
  expect(takes('RECORD', 'config set RECORD...')).toBe(false);
  expect(takes('[A]', 'config set --cold')).toBe(false);
  expect(takes('[A]', 'config')).toBe(false);
});

test('the public surface is what was released', async () => {
  const surface = {
    export: Object.keys(sockctl),
    'export type': typesOf('src/index.ts'),
    'client export': Object.keys(load('sockctl/client')),
    'client export type': typesOf('src/client/index.ts'),
    member: [
      membersOf('plane/api', 'ControlPlane'),
      membersOf('core/api', 'CorePlane').map((member) => member.replace('CorePlane', 'ControlPlane')),
      membersOf('core/messages', 'Messages'),
      membersOf('core/processes', 'Processes', 'ProcessInfo'),
      membersOf('records/records', 'Records'),
      membersOf('records/record', 'ConfigRecord'),
      membersOf('records/metrics/api', 'Metrics', 'Metric', 'Counter', 'Gauge'),
      membersOf('config/api', 'Config', 'CommitRequest', 'CommitResult'),
      membersOf('config/traffic/hosts', 'Hosts'),
      membersOf('config/traffic/drain', 'Drain'),
      membersOf('fleet/api', 'Fleet', 'PushOptions', 'PushResult', 'FleetStatus', 'MemberStatus', 'FleetVersion'),
      membersOf('auth/api', 'Auth'),
      membersOf('dispatch/method', 'MethodOptions', 'CallContext'),
      membersOf('client/api', 'Client'),
    ].flat(),
    code: Object.entries({ ...sockctl.RPCErrorCode, ...sockctl.ProblemCode }).map((entry) => entry.join(' ')),
    option: OPTION_NAMES,
    'config key': keysOf(CONFIG_SCHEMA),
    method: methods.flatMap(({ name, access, params }) => [
      `${name} (${access})`,
      ...keysOf(params).map((key) => `${name} ${key}`),
    ]),
    flag: flagsOf(GLOBAL_OPTIONS),
    command: COMMANDS.flatMap((command) => [
      ...usagesOf(command),
      ...flagsOf(command.options).map((flag) => `${command.name} ${flag}`),
    ]),
    exit: Object.entries(EXIT).map((entry) => entry.join(' ')),
  };
  const lines = Object.entries(surface).flatMap(([kind, names]) =>
    names.toSorted().map((name) => `${kind}: ${name}\n`),
  );
  await expect(lines.join('')).toMatchFileSnapshot('surface.txt');
});

test('docs/reference/commands.md lists every command and flag', async () => {
  const row = (...cells) => `|${cells.map((cell) => (cell ? ` ${cell.replaceAll('|', '\\|')} ` : ' ')).join('|')}|`;
  const table = (head, rows) =>
    [row(...head), `|${'---|'.repeat(head.length)}`, ...rows.map((cells) => row(...cells))].join('\n');
  const prose = (summary) => summary.replace(/"([^"]+)"/g, '`$1`');
  const optionsOf = (options = {}) =>
    Object.entries(options).map(([name, { summary, choices }], index) => ({
      name: `\`--${name}\``,
      flag: `\`${flagsOf(options)[index]}\``,
      meaning:
        prose(summary) + (choices?.some((choice) => !summary.includes(choice)) ? ` (${choices.join(', ')})` : ''),
    }));
  const groupOf = ({ name }) => name.split(' ')[0];
  const sectionOf = (command) =>
    COMMANDS.some((other) => other !== command && groupOf(other) === groupOf(command))
      ? groupOf(command)
      : 'Single commands';
  const isSame = (one) => (other) => one.flag === other.flag && one.meaning === other.meaning;
  const commandsWith = (option) => COMMANDS.filter(({ options }) => optionsOf(options).some(isSame(option)));
  const shared = COMMANDS.flatMap(({ options }) => optionsOf(options))
    .filter((option, index, all) => all.findIndex(isSame(option)) === index && commandsWith(option).length > 1)
    .toSorted((one, other) => one.name.localeCompare(other.name, 'en'));
  const isShared = (option) => shared.some(isSame(option));
  const commandRows = (command) => {
    const options = optionsOf(command.options);
    const sharedNames = options.filter(isShared).map(({ name }) => name);
    return [
      [`\`${usageOf(command)}\``, sharedNames.join(', '), prose(command.summary)],
      ...options.filter((option) => !isShared(option)).map(({ flag, meaning }) => ['', flag, meaning]),
    ];
  };
  const page = [
    '# Commands',
    '<!-- Generated from src/cli/commands by `npx vitest run surface -u`. -->',
    'This page lists every command and flag, and `sockctl help COMMAND` adds details and an example. [Using the CLI](cli.md) explains the rest.',
    "The options in a command's own row are [shared](#shared-options), and those in the rows below it are its alone.",
    '## Options of every command',
    table(
      ['Option', 'Meaning'],
      optionsOf(GLOBAL_OPTIONS).map(({ flag, meaning }) => [flag, meaning]),
    ),
    '## Shared options',
    table(
      ['Option', 'Groups', 'Meaning'],
      shared.map((option) => [option.flag, [...new Set(commandsWith(option).map(groupOf))].join(', '), option.meaning]),
    ),
    ...[...new Set(COMMANDS.map(sectionOf))].flatMap((section) => [
      `## ${section}`,
      table(
        ['Command', 'Options', 'Meaning'],
        COMMANDS.filter((one) => sectionOf(one) === section).flatMap(commandRows),
      ),
    ]),
  ];
  await expect(`${page.join('\n\n')}\n`).toMatchFileSnapshot('../../docs/reference/commands.md');
});

test('the manual names every method, code, option, config key and limit', () => {
  const missing = (page, words) => words.filter((word) => !page.includes(word));
  const manual = fs
    .readdirSync(path.join(ROOT, 'docs'), { recursive: true })
    .filter((name) => name.endsWith('.md'))
    .map((name) => read(`docs/${name}`))
    .join();
  const quoted = (word) => `\`${word}\``;
  const limitRows = Object.entries(DEFAULT_LIMITS).map(
    ([name, value]) => `| \`${name.replace(/[A-Z]/g, '_$&').toLowerCase()}\` | ${value} |`,
  );
  expect(
    [
      missing(
        read('docs/reference/protocol.md'),
        [...methods.map(({ name }) => name), ...Object.keys({ ...sockctl.RPCErrorCode, ...sockctl.ProblemCode })].map(
          quoted,
        ),
      ),
      missing(read('docs/reference/library.md'), OPTION_NAMES.map(quoted)),
      missing(read('docs/reference/security.md'), limitRows),
      missing(
        manual,
        keysOf(CONFIG_SCHEMA).map((key) => key.split('.').at(-1)),
      ),
    ].flat(),
  ).toEqual([]);
});

test("the CLI tells the package's version", async () => {
  expect((await cli(['--version'])).stdout).toBe(`sockctl ${load('./package.json').version}\n`);
});
