// Has a plane in this process answer a command. It is loaded only for --offline.
import { Console } from 'node:console';
import { constants } from 'node:os';
import { type Problem, RPCErrorCode } from '../../protocol/errors.js';
import type { Command, Context } from '../command.js';
import { usageError } from '../exit.js';

const NEED_A_SERVICE = ['socket', 'service', 'pid', 'run-root', 'watch', 'if-version'];

export async function goOffline({ name }: Command, { args, flags, server, err }: Context): Promise<void> {
  const declarations = flags.text('offline');
  const isPush = name === 'config apply';
  const conflicting = NEED_A_SERVICE.find((option) => flags.has(option));
  if (!declarations) throw usageError('--offline is empty.');
  if (conflicting) throw usageError(`--offline talks to no running service, so it takes no --${conflicting}.`);
  if (isPush && !flags.has('dry-run')) throw usageError('--offline can change nothing, so it needs --dry-run.');
  // An exit removes the temporary folder, and a signal's default action would not.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const)
    process.once(signal, () => process.exit(128 + constants.signals[signal]));
  // What a module logs must not end up in a schema or a rendered file.
  globalThis.console = new Console(process.stderr);
  const { openOffline } = await import('../../offline/index.js');
  const said = new Set<string>();
  const call = await openOffline(declarations, isPush ? args[0] : undefined, (note) => {
    if (!said.has(note)) err.warn(note);
    said.add(note);
  });
  server.answerWith((method, params) =>
    call(method, params && JSON.parse(JSON.stringify(params))).then(
      (result) => ({ result }),
      ({ problems }: { problems: Problem[] }) => ({
        error: { code: RPCErrorCode.ExecutionError, message: 'Error during execution', data: problems },
      }),
    ),
  );
}

/** A module's timers and sockets would keep the process alive for ever. */
export function exitWhenPrinted(): void {
  process.stdout.write('', () => process.stderr.write('', () => process.exit()));
}
