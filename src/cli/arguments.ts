// Reads a command line against the table of commands.
import { parseArgs } from 'node:util';
import { didYouMean } from '../support/nearest.js';
import type { Command, Option } from './command.js';
import { usageError } from './exit.js';
import { Flags } from './flags.js';

export const GLOBAL_OPTIONS: Record<string, Option> = {
  socket: { value: 'PATH', summary: 'The socket; by default SOCKCTL_SOCKET, the run root, or a private folder' },
  service: { value: 'NAME', completes: 'services', summary: 'The running service of this name, as "ls" lists it' },
  pid: { value: 'PID', completes: 'pids', summary: 'Send the command to this one process of the service' },
  'run-root': { value: 'PATH', summary: 'A Traffic Server run root; by default TS_RUNROOT' },
  format: {
    short: 'f',
    value: 'FORMAT',
    choices: ['json', 'yaml', 'rpc'],
    summary: 'Print the reply as json or yaml, or the whole exchange as rpc',
  },
  watch: { short: 'w', value: 'TIME', summary: 'Run the command again at this interval, until Ctrl-C' },
  'read-timeout-ms': { value: 'N', summary: 'How long to wait for a reply; 60000 by default' },
  'read-attempts': { value: 'N', summary: 'How many times to wait that long; 1 by default' },
  debug: { summary: 'Show each exchange, and the stack of an error, on stderr' },
  help: { short: 'h', summary: 'Show the help of a command or a group' },
  version: { short: 'V', summary: 'Show the version' },
};

export interface CommandLine {
  argv: string[];
  /** The words that name a command or, if there is no `command`, a group of them. */
  path: string[];
  command: Command | undefined;
  args: string[];
  /** Where each word of `path`, and then of `args`, stands in `argv`. */
  positions: number[];
  flags: Flags;
  unknownOptions: UnknownOption[];
  /** What is wrong with the other options. Help and completion go on regardless. */
  problems: string[];
}

export interface UnknownOption {
  /** With its dashes. */
  name: string;
  /** The word of `argv` that holds it, perhaps with a value or other short options. */
  word: string;
  position: number;
}

/** No argument can hold a NUL, so one in front keeps a negative number from being read as an option. */
const NUMBER_ESCAPE = '\0';

export function firstWord(argv: string[]): string | undefined {
  return tokenize(argv, GLOBAL_OPTIONS).find((token) => token.kind === 'positional')?.value;
}

export function readCommandLine(argv: string[], commands: readonly Command[]): CommandLine {
  const path: string[] = [];
  for (const token of tokenize(argv, GLOBAL_OPTIONS)) {
    if (token.kind !== 'positional') continue;
    if (!wordsAfter(path, commands).includes(token.value)) break;
    path.push(token.value);
  }
  const command = commands.find(({ name }) => name === path.join(' '));
  // A command's own options come first, so that its short ones win.
  const options = { ...command?.options, ...GLOBAL_OPTIONS };
  const given = new Map<string, string[]>();
  const problems: string[] = [];
  const unknownOptions: UnknownOption[] = [];
  const words: string[] = [];
  const positions: number[] = [];
  const tokens = tokenize(argv, options);
  const isGiven = (name: string): boolean => tokens.some((token) => token.kind === 'option' && token.name === name);
  const [needed] = countOf(command && notationOf(command, isGiven));
  let spare = tokens.filter(({ kind }) => kind === 'positional').length - path.length - needed;
  /** The option that the next word belongs to, if the command can spare it. */
  let open: { values: string[]; takesAll: boolean } | undefined;
  for (const token of tokens) {
    if (token.kind === 'positional' && open && spare > 0) {
      spare--;
      open.values.push(token.value.replace(NUMBER_ESCAPE, ''));
      if (!open.takesAll) open = undefined;
      continue;
    }
    open = undefined;
    if (token.kind === 'positional') {
      words.push(token.value.replace(NUMBER_ESCAPE, ''));
      positions.push(token.index);
    }
    if (token.kind !== 'option') continue;
    const option = Object.hasOwn(options, token.name) ? options[token.name] : undefined;
    if (!option && unknownOptions.at(-1)?.position !== token.index)
      unknownOptions.push({ name: token.rawName, word: argv[token.index] as string, position: token.index });
    const problem = option && optionProblem(token, option);
    const values = given.get(token.name) ?? [];
    if (problem) problems.push(problem);
    if (token.value !== undefined) values.push(token.value.replace(NUMBER_ESCAPE, ''));
    given.set(token.name, values);
    const [least, most] = countOf(option?.value);
    if (most > 1 || (least < most && token.value === undefined)) open = { values, takesAll: most > 1 };
  }
  const args = words.slice(path.length);
  return { argv, path, command, args, positions, flags: new Flags(given), unknownOptions, problems };
}

/** @throws the usage error, unless the line gives the command what it needs */
export function checkCommandLine(command: Command, line: CommandLine): void {
  const problem = line.problems.join('\n') || countProblem(command, line);
  if (problem) throw usageError(problem);
  const target = command.isLocal && ['service', 'pid'].find((name) => line.flags.has(name));
  if (target) throw usageError(`${command.name} talks to no running service, so it takes no --${target}.`);
}

/** What is wrong with the number of arguments, if anything is. */
export function countProblem(command: Command, { args, flags }: CommandLine): string | undefined {
  const notation = notationOf(command, (name) => flags.has(name));
  const [least, most] = countOf(notation);
  if (args.length < least) return `${command.name} needs ${notation.replace(/\.\.\.$/, '')}.`;
  if (args.length <= most) return undefined;
  const options = Object.keys(command.options ?? {}).map((name) => `--${name}`);
  return `${command.name} takes ${notation ? `only ${notation}` : 'no arguments'}.${didYouMean(`--${args[most]}`, options)}`;
}

/** The arguments that a command takes along with the options that were given. */
function notationOf({ args = '', options = {} }: Command, isGiven: (option: string) => boolean): string {
  const isShorter = Object.entries(options).some(([name, option]) => option.replacesLastArgument && isGiven(name));
  return isShorter ? args.split(' ').slice(0, -1).join(' ') : args;
}

/** The words that can follow `path` in a command's name. */
export function wordsAfter(path: string[], commands: readonly Command[]): string[] {
  const start = path.map((word) => `${word} `).join('');
  const below = commands.filter(({ name }) => name.startsWith(start));
  return [...new Set(below.map(({ name }) => name.split(' ')[path.length] as string))];
}

/** The least and the most words that a notation such as `TAG [DATA]` stands for. */
export function countOf(notation = ''): [least: number, most: number] {
  const names = notation.split(' ').filter(Boolean);
  const least = names.filter((name) => !name.startsWith('[')).length;
  return [least, notation.includes('...') ? Number.POSITIVE_INFINITY : names.length];
}

type Token = NonNullable<ReturnType<typeof parseArgs>['tokens']>[number];

function tokenize(argv: string[], options: Record<string, Option>): Token[] {
  const types = Object.entries(options).map(([name, { short, value }]) => [
    name,
    { type: countOf(value)[0] > 0 ? 'string' : 'boolean', ...(short && { short }) },
  ]);
  const args = argv.map((word) => (/^-\.?\d/.test(word) ? NUMBER_ESCAPE + word : word));
  return parseArgs({ args, options: Object.fromEntries(types), strict: false, tokens: true }).tokens;
}

function optionProblem(
  { rawName, value, inlineValue }: Token & { kind: 'option' },
  option: Option,
): string | undefined {
  const [least, most] = countOf(option.value);
  if (value !== undefined && most === 0) return `${rawName} takes no value.`;
  // In `-m --dry-run`, taking the flag for the comment would commit what was meant as a trial.
  if (least > 0 && (value === undefined || (!inlineValue && /^--?[a-zA-Z][\w-]*(=|$)/.test(value)))) {
    return `${rawName} needs ${option.value}.`;
  }
  if (!option.choices || option.choices.includes(value ?? '')) return undefined;
  return `${rawName} must be one of: ${option.choices.join(', ')}.`;
}
