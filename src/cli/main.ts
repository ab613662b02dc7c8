// The entry point of the `sockctl` command.
import { RpcError } from '../client/errors.js';
import { VERSION } from '../support/version.js';
import { type CommandLine, checkCommandLine, readCommandLine } from './arguments.js';
import type { Command, Context } from './command.js';
import { allCommands, commandsFor } from './commands/load.js';
import { explain } from './errors.js';
import { EXIT } from './exit.js';
import { pause, untilInterrupted } from './interrupt.js';
import { Screen } from './output/screen.js';
import { Server } from './server/server.js';
import { adviceOnDefault } from './server/services.js';

const stdout = new Screen('stdout');
const stderr = new Screen('stderr');
/** Not `server health` or `server wait`, which must fail while the service that a script means is down. */
const ONLY_LOOKS = /^(top|metric .*|server (status|requests|backtrace|profile|heap))$/;
const loadHelp = () => import('./help/index.js');

async function main(argv: string[]): Promise<void> {
  if (argv[0] === '--complete') return complete(argv.slice(1));
  const words = argv[0] === 'help' ? [...argv.slice(1), '--help'] : argv;
  const line = readCommandLine(words, await commandsFor(words));
  const { command, flags } = line;
  if (flags.has('version')) return stdout.line(`sockctl ${VERSION}`);
  if (flags.has('help')) return (await loadHelp()).showHelp(line, stdout, stderr);
  if (command && line.unknownOptions.length === 0)
    return run(command, line).catch((error) => report(error, command, line));
  await fail(EXIT.usage, flags.text('format'), async (err) => (await loadHelp()).showUnknown(line, err));
}

async function complete(words: string[]): Promise<void> {
  const { candidates } = await import('./commands/completion.js');
  stdout.lines((await candidates(words, await allCommands())).map((word) => [word]));
}

async function run(command: Command, line: CommandLine): Promise<void> {
  const { args, flags } = line;
  checkCommandLine(command, line);
  const server = await Server.find(flags, stdout, stderr);
  if (ONLY_LOOKS.test(command.name)) server.fallBackOnOnlyApp();
  const context = { args, flags, server, out: server.printsReplies ? new Screen(undefined) : stdout, err: stderr };
  const offline = flags.has('offline') ? await import('./server/offline.js') : undefined;
  const runOnce = async (): Promise<void> => {
    try {
      await offline?.goOffline(command, context);
      await command.run(context);
    } catch (error) {
      await report(error, command, line, context);
    }
  };
  if (offline) return runOnce().finally(offline.exitWhenPrinted);
  const intervalMs = flags.period('watch');
  if (intervalMs === undefined) return runOnce();
  await untilInterrupted(async (signal) => {
    do {
      process.exitCode = EXIT.done;
      stdout.clear();
      await runOnce();
    } while (process.exitCode !== EXIT.usage && (await pause(intervalMs, signal)));
  });
}

async function report(error: unknown, command: Command, line: CommandLine, context?: Context): Promise<void> {
  const { code, message } = explain(error);
  // Standard output has had a server's error in the format that was asked for.
  await fail(code, error instanceof RpcError ? undefined : line.flags.text('format'), async (err) => {
    err.line([message, 'red']);
    if (line.flags.has('debug') && error instanceof Error) err.line([String(error.stack), 'dim']);
    if (code === EXIT.usage) (await loadHelp()).showUsage(command, line, err);
    if (context && error instanceof RpcError) await sayWhatIsMissing(error, context);
    const server = context?.server;
    const advice = code === EXIT.failed && server?.hasRepliedByDefault && adviceOnDefault(server.serviceSocket);
    if (advice) err.line(advice);
  });
}

async function fail(code: number, format: string | undefined, tell: (err: Screen) => Promise<void>): Promise<void> {
  process.exitCode = code;
  if (format !== 'json' && format !== 'yaml') return tell(stderr);
  stderr.text(await (await import('./output/error-reply.js')).errorReply(format, code, tell));
}

/** The error has been reported, so a server that has gone since then only costs the advice. */
async function sayWhatIsMissing(error: RpcError, { server, flags }: Context): Promise<void> {
  // Finding out may take a call, which `--format rpc` would print as part of the exchange.
  if (flags.text('format') === 'rpc') return;
  const { adviceOnMissing } = await import('./help/missing.js');
  const advice = await adviceOnMissing(error, server).catch(() => undefined);
  if (advice) stderr.line(advice);
}

void main(process.argv.slice(2));
