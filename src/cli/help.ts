import { GLOBAL_OPTIONS } from './arguments.js';
import type { Command, Option } from './command.js';
import { aligned, type Screen, type Span } from './screen.js';

export function usageOf({ name, args, options }: Command): string {
  return ['sockctl', name, args, options && '[OPTIONS]'].filter(Boolean).join(' ');
}

export function exampleOf({ name, example }: Command): string {
  return ['sockctl', name, example].filter(Boolean).join(' ');
}

/** The help of one command, or the list of those under `path`. */
export function showHelp(screen: Screen, path: string[], commands: readonly Command[]): void {
  const section = (title: string, rows: Span[][]): void =>
    screen.lines([[], [[title, 'bold']], ...aligned(rows).map((row) => ['  ', ...row])]);
  const prefix = path.map((word) => `${word} `).join('');
  const command = commands.find(({ name }) => name === path.join(' '));
  if (command) {
    screen.lines([[command.summary], [], [['Usage: ', 'bold'], usageOf(command)]]);
    if (command.options) section('Options', optionRows(command.options));
    section('Example', [[exampleOf(command)]]);
  } else {
    screen.line(['Usage: ', 'bold'], `sockctl ${prefix}COMMAND [OPTIONS]`);
    const below = commands.filter(({ name }) => name.startsWith(prefix));
    section(
      'Commands',
      below.map(({ name, summary }) => [[name, 'cyan'], summary]),
    );
  }
  if (path.length === 0) section('Options of every command', optionRows(GLOBAL_OPTIONS));
  const more = command
    ? '"sockctl --help" lists the options of every command.'
    : 'Add --help to a command for an example.';
  screen.lines([[], [[more, 'dim']]]);
}

function optionRows(options: Record<string, Option>): Span[][] {
  return Object.entries(options).map(([name, { short, value, summary }]) => [
    [`${short ? `-${short},` : '   '} --${name}${value ? ` ${value}` : ''}`, 'cyan'],
    summary,
  ]);
}
