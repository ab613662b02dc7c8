// Answers a command line that asks for help, or that cannot be run. It is loaded only then.
import { didYouMean, nearest } from '../../support/nearest.js';
import { printable, shellWord } from '../../support/printable.js';
import { type CommandLine, countProblem, readCommandLine, wordsAfter } from '../arguments.js';
import type { Command } from '../command.js';
import { COMMANDS } from '../commands/index.js';
import type { Screen, Span } from '../output/screen.js';
import { guessArguments } from './guess-arguments.js';
import { guessCommands, isForSupervisor } from './guess-command.js';
import { describeUnknownOption } from './guess-option.js';
import { columns, type Row } from './layout.js';
import { exampleOf, pageFor, TOPICS, usageOf } from './pages.js';
import { LISTINGS } from './synonyms.js';

/** Longer lines are hard to read, however wide the terminal is. */
const WIDEST_PAGE = 110;
const MOST_GUESSES = 4;
/** The arguments that may be secret, and so are repeated only to a terminal and never into a log. */
const MAY_BE_SECRET = /VALUE|ITEM|ENTRY|DATA/;
const USE_SUPERVISOR = 'sockctl does not start or stop services. Use what runs yours, such as systemd or pm2.';

/** Shows the page that the line asks for. If some of its words name nothing, that is the page of those before them. */
export function showHelp(line: CommandLine, out: Screen, err: Screen): void {
  const topic = line.path.length === 0 ? TOPICS.get(line.args[0] ?? '') : undefined;
  out.lines((topic ?? pageFor(line.path))(widthOf(out)));
  if (!topic && !line.command && line.args.length > 0) err.lines([[], ...unknownCommand(line, err)]);
}

/** For a line that names no command, or gives it an option that it does not have. */
export function showUnknown(line: CommandLine, err: Screen): void {
  const { command, path, args, positions, unknownOptions, problems } = line;
  if (!command && args.length + unknownOptions.length + problems.length === 0) {
    showHelp(line, err, err);
    return;
  }
  // After an unknown option, a word may be its value. After an unknown command, an option may be its own.
  const isWordFirst = unknownOptions.every(({ position }) => position > (positions[path.length] ?? position));
  if (!command && args.length > 0 && isWordFirst) err.lines(unknownCommand(line, err));
  else {
    const all = [...unknownOptions.map((option) => describeUnknownOption(option, command)), ...problems];
    err.lines(all.map((problem) => [[problem, 'red']]));
  }
  if (command) showUsage(command, line, err);
  else err.line(`"${['sockctl help', ...path].join(' ')}" lists the commands.`);
}

/** What follows the message of a usage error. */
export function showUsage(command: Command, line: CommandLine, err: Screen): void {
  const guess = guessArguments(line);
  if (guess) err.line(`Try:     ${spell(guess, err.isTerminal)}`);
  err.lines([[`Usage:   ${usageOf(command)}`], [`Example: ${exampleOf(command)}`]]);
  const listing = line.args.length === 0 && LISTINGS.get(command.name);
  if (listing) err.line(`"sockctl ${listing}" lists them all.`);
}

function unknownCommand({ argv, path, args, positions }: CommandLine, err: Screen): Span[][] {
  const [word = ''] = args;
  const problem = `There is no command "${printable([...path, word].join(' '))}".`;
  if (isForSupervisor([...path, ...args])) return [[[problem, 'red']], [USE_SUPERVISOR]];
  const start = positions[path.length] as number;
  const leadingOptions = argv.slice(0, start).filter((_, at) => !positions.includes(at));
  const guesses = guessCommands(path, argv.slice(start))
    .slice(0, MOST_GUESSES)
    .map((words) => withListing(readCommandLine([...leadingOptions, ...words], COMMANDS)))
    .map((guess) => guessArguments(guess) ?? guess);
  const known = wordsAfter(path, COMMANDS);
  const isMisspelt = guesses.length === 0 || guesses[0]?.path[path.length] === nearest(word, known);
  const hint = (isMisspelt && didYouMean(word, known)) || (guesses.length > 0 ? ' Try:' : '');
  const rows = guesses.map((guess): Row => [spell(guess, err.isTerminal), guess.command?.summary ?? '']);
  return [[[problem + hint, 'red']], ...columns(rows, widthOf(err))];
}

function withListing(line: CommandLine): CommandLine {
  const listing = line.args.length === 0 && !line.flags.has('help') && LISTINGS.get(line.path.join(' '));
  return listing ? readCommandLine(withWords(line, listing.split(' ')), COMMANDS) : line;
}

/** The line as it would be typed. Arguments that are wrong, or not to be shown, give way to the command's notation. */
function spell(line: CommandLine, showsValues: boolean): string {
  const { command, path, args, flags } = line;
  const quote = (word: string): string => printable(shellWord(word));
  const argv = line.argv.map(quote);
  const withArgs = (words: string[]): string =>
    `sockctl ${withWords({ ...line, argv }, [...path, ...words]).join(' ')}`;
  const notation = command?.args?.split(' ') ?? [];
  // A command that asks before it acts on everything is not offered in that form.
  const isForAll = args.length === 0 && command?.options?.yes;
  if (command && !flags.has('help') && (isForAll || countProblem(command, line))) return withArgs(notation);
  const hidesValue = !showsValues && args.length > 1 && MAY_BE_SECRET.test(command?.args ?? '');
  return hidesValue ? withArgs([quote(args[0] as string), ...notation.slice(1)]) : ['sockctl', ...argv].join(' ');
}

/** The line's options, with other words in place of its command and arguments. */
function withWords({ argv, positions }: CommandLine, words: string[]): string[] {
  return argv.flatMap((word, at) => (at === positions[0] ? words : positions.includes(at) ? [] : [word]));
}

function widthOf(screen: Screen): number {
  return Math.min(screen.size.columns, WIDEST_PAGE);
}
