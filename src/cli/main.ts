// The entry point of the `sockctl` command.
import { VERSION } from '../support/version.js';
import { type CommandLine, checkCommandLine, readCommandLine } from './arguments.js';
import { EXIT, usageError } from './command.js';
import { candidates } from './commands/completion.js';
import { COMMANDS } from './commands/index.js';
import { explain } from './failures.js';
import { exampleOf, showHelp, usageOf } from './help.js';
import { pause, untilInterrupted } from './interrupt.js';
import { Screen } from './screen.js';
import { Server } from './server.js';

const stdout = new Screen('stdout');
const stderr = new Screen('stderr');

async function main(argv: string[]): Promise<void> {
  if (argv[0] === '--complete') return stdout.lines((await candidates(argv.slice(1), COMMANDS)).map((word) => [word]));
  const line = readCommandLine(argv[0] === 'help' ? [...argv.slice(1), '--help'] : argv, COMMANDS);
  if (line.flags.has('version')) return stdout.line(`sockctl ${VERSION}`);
  if (line.flags.has('help')) return showHelp(stdout, line.path, COMMANDS);
  if (!line.command && line.args.length + line.mistakes.length === 0) {
    process.exitCode = EXIT.usage;
    return showHelp(stderr, line.path, COMMANDS);
  }
  await run(line).catch((error) => report(error, line));
}

async function run(line: CommandLine): Promise<void> {
  const { args, flags } = line;
  const command = checkCommandLine(line, COMMANDS);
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
