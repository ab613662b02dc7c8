// Finds what may be meant by a command whose arguments are written as another tool takes them.
import { type CommandLine, countProblem, GLOBAL_OPTIONS, readCommandLine } from '../arguments.js';
import { COMMANDS } from '../commands/index.js';
import { ARGUMENT_OPTIONS } from './synonyms.js';

/** The line with `-f FILE`, `--to=VERSION` or `RECORD=VALUE` as plain arguments, if only that makes it valid. */
export function guessArguments(line: CommandLine): CommandLine | undefined {
  const { argv, command, args, path, positions } = line;
  if (!command || isValid(line)) return undefined;
  const names = command.args?.match(/[A-Z]+/g) ?? [];
  const labels = names.flatMap((name) => [name.toLowerCase(), ...(ARGUMENT_OPTIONS[name] ?? [])]);
  const pairAt = args.length === 1 && names.length > 1 ? positions[path.length] : undefined;
  const words = argv.flatMap((word, at) => {
    const [, name = '', value] = /^([^=]*)(?:=(.*))?$/s.exec(word) ?? [];
    const values = value === undefined ? [] : [value];
    if (at === pairAt) return [name, ...values];
    const label = /^--?(.+)/.exec(name)?.[1] ?? '';
    const isFormat = label === 'f' && GLOBAL_OPTIONS.format?.choices?.includes(argv[at + 1] ?? '');
    return labels.includes(label) && !command.options?.[label] && !isFormat ? values : [word];
  });
  const guess = readCommandLine(words, COMMANDS);
  return guess.args.length > 0 && isValid(guess) ? guess : undefined;
}

function isValid(line: CommandLine): boolean {
  const { command, problems, unknownOptions } = line;
  return command !== undefined && problems.length + unknownOptions.length === 0 && !countProblem(command, line);
}
