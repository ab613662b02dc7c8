// The entry point of the `sockctl` command.
import { VERSION } from '../support/version.js';
import { type CommandLine, checkCommandLine, readCommandLine } from './arguments.js';
import { type Command, EXIT, usageError } from './command.js';
import { allCommands, commandsFor } from './commands/load.js';
import { explain } from './errors.js';
import { exampleOf, showHelp, usageOf } from './help.js';
import { pause, untilInterrupted } from './interrupt.js';
import { Screen } from './screen.js';
import { Server } from './server.js';

const stdout = new Screen('stdout');
const stderr = new Screen('stderr');

async function main(argv: string[]): Promise<void> {
  if (argv[0] === '--complete') return complete(argv.slice(1));
  const words = argv[0] === 'help' ? [...argv.slice(1), '--help'] : argv;
  const commands = await commandsFor(words);
  const line = readCommandLine(words, commands);
  if (line.flags.has('version')) return stdout.line(`sockctl ${VERSION}`);
  if (line.flags.has('help')) return showHelp(stdout, line.path, await allCommands());
  if (!line.command && line.args.length + line.problems.length === 0) {
    process.exitCode = EXIT.usage;
    return showHelp(stderr, line.path, await allCommands());
  }
  await run(line, commands).catch((error) => report(error, line));
}

async function complete(words: string[]): Promise<void> {
  const { candidates } = await import('./commands/completion.js');
  stdout.lines((await candidates(words, await allCommands())).map((word) => [word]));
}

async function run(line: CommandLine, commands: readonly Command[]): Promise<void> {
  const { args, flags } = line;
  const command = checkCommandLine(line, commands);
  const target = command.isLocal && ['service', 'pid'].find((name) => flags.has(name));
  if (target) throw usageError(`${command.name} talks to no running service, so it takes no --${target}.`);
  const server = await Server.find(flags, stdout, stderr);
  const context = { args, flags, server, out: server.printsReplies ? new Screen(undefined) : stdout, err: stderr };
  const intervalMs = flags.period('watch');
  if (intervalMs === undefined) return void (await command.run(context));
  await untilInterrupted(async (signal) => {
    do {
      process.exitCode = EXIT.done;
      stdout.clear();
      try {
        await command.run(context);
      } catch (error) {
        report(error, line);
      }
    } while (process.exitCode !== EXIT.usage && (await pause(intervalMs, signal)));
  });
}

function report(error: unknown, { command, path, flags }: CommandLine): void {
  const { code, message } = explain(error);
  process.exitCode = code;
  stderr.line([message, 'red']);
  if (flags.has('debug') && error instanceof Error) stderr.line([String(error.stack), 'dim']);
  if (code !== EXIT.usage) return;
  if (command) stderr.lines([[`Usage:   ${usageOf(command)}`], [`Example: ${exampleOf(command)}`]]);
  else stderr.line(`"${['sockctl', ...path].join(' ')} --help" lists the commands.`);
}

void main(process.argv.slice(2));
