// The pages of help: the overview, a group, a command, the global options and the list of all commands.
import { GLOBAL_OPTIONS, wordsAfter } from '../arguments.js';
import type { Command, Option } from '../command.js';
import { COMMANDS } from '../commands/index.js';
import type { Span } from '../output/screen.js';
import { columns, paragraph, type Row } from './layout.js';

type Page = (width: number) => Span[][];

/** What each first word, or first words, of several commands stands for. */
export const GROUPS: Record<string, string> = {
  config: 'Read, change, push and roll back records and managed files',
  server: 'Check, drain, profile and debug the service',
  metric: 'Read, follow and export metrics',
  host: 'Take upstream hosts out of service, and put them back',
  fleet: 'Push to many machines in waves',
  rpc: "List, describe and call the service's methods",
  auth: 'Manage the users and tokens of port listeners',
  'auth user': 'Manage the users of port listeners',
  'auth token': 'Manage the tokens of port listeners',
  'server debug': 'Turn debug logging on and off',
  job: 'Follow and cancel calls that take a long time',
  plugin: "Send messages to the service's own code",
  storage: "Manage Traffic Server's cache devices",
  cache: "Manage Traffic Server's cache",
  hostdb: "Read Traffic Server's DNS cache",
};

/** The overview explains these, and only names the rest, so that it fits a screen of 24 lines. */
const FIRST_COMMANDS = ['config set', 'config rollback', 'config match', 'config apply', 'top', 'ls', 'serve'];
const FIRST_GROUPS = ['config', 'server', 'metric', 'host', 'fleet', 'rpc', 'auth'];

/** The pages that are not about a command, by the word that follows `help`. */
export const TOPICS = new Map<string, Page>([
  ['options', optionsPage],
  ['all', (width) => columns(COMMANDS.map(commandRow), width)],
]);

export function usageOf({ name, args, options }: Command): string {
  return ['sockctl', name, args, options && '[OPTIONS]'].filter(Boolean).join(' ');
}

export function exampleOf({ name, example }: Command): string {
  return `sockctl ${name} ${example}`;
}

/** @param path the words of a command or a group, or none for the overview */
export function pageFor(path: string[]): Page {
  const name = path.join(' ');
  const command = COMMANDS.find((one) => one.name === name);
  if (command) return (width) => commandPage(command, width);
  return name ? (width) => groupPage(name, width) : overview;
}

function overview(width: number): Span[][] {
  const commands = FIRST_COMMANDS.flatMap((name) => COMMANDS.filter((one) => one.name === name));
  const groups = FIRST_GROUPS.map((name): Row => [name, GROUPS[name] as string]);
  const others = wordsAfter([], COMMANDS).filter((word) => ![...FIRST_COMMANDS, ...FIRST_GROUPS].includes(word));
  return [
    ...paragraph('sockctl inspects a service, and safely changes its settings, called records.', width),
    usageLine('sockctl [--service NAME | --socket PATH] COMMAND [OPTIONS]'),
    ...section('Start with', columns(commands.map(commandRow), width)),
    ...section('Groups of commands', columns(groups, width)),
    ...paragraph(`Also: ${others.join(', ')}`, width, '  '),
    ...footer('More: "sockctl help config", "help config set", "help options", "help all"', width),
  ];
}

function groupPage(group: string, width: number): Span[][] {
  const commands = COMMANDS.filter(({ name }) => name.startsWith(`${group} `));
  const first = FIRST_COMMANDS.filter((name) => name.startsWith(`${group} `));
  return [
    ...paragraph(`${GROUPS[group]}.`, width),
    ...(first.length > 0 ? paragraph(`Start with: ${first.join(', ')}`, width) : []),
    usageLine(`sockctl ${group} COMMAND [OPTIONS]`),
    ...section('Commands', columns(commands.map(commandRow), width)),
    ...footer(`"sockctl help ${first[0] ?? commands[0]?.name}" explains a command, with an example.`, width),
  ];
}

function commandPage(command: Command, width: number): Span[][] {
  const { summary, details, options } = command;
  return [
    ...paragraph([`${summary}.`, details].filter(Boolean).join(' '), width),
    [],
    usageLine(usageOf(command)),
    // It is never wrapped, so that it can be copied.
    ...section('Example', [[`  ${exampleOf(command)}`]]),
    ...(options ? section('Options', columns(optionRows(options), width)) : []),
    ...footer('"sockctl help options" lists the options of every command.', width),
  ];
}

function optionsPage(width: number): Span[][] {
  return [
    [['Options of every command', 'bold']],
    ...columns(optionRows(GLOBAL_OPTIONS), width),
    ...footer('A TIME is seconds, or has units: 500ms, 30s, 1h30m, 2d.', width),
  ];
}

function commandRow({ name, summary }: Command): Row {
  return [name, summary];
}

function optionRows(options: Record<string, Option>): Row[] {
  return Object.entries(options).map(([name, { short, value, summary }]) => [
    `${short ? `-${short},` : '   '} --${name}${value ? ` ${value}` : ''}`,
    summary,
  ]);
}

function usageLine(usage: string): Span[] {
  return [['Usage: ', 'bold'], usage];
}

function section(title: string, lines: Span[][]): Span[][] {
  return [[], [[title, 'bold']], ...lines];
}

function footer(text: string, width: number): Span[][] {
  return [[], ...paragraph(text, width)];
}
