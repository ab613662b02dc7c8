import { resultOf } from '../../client/client.js';
import { ConnectionError, TimeoutError } from '../../client/errors.js';
import type { Command, Context } from '../command.js';
import { isBusyOrStuck } from '../errors.js';
import { EXIT, ExitError } from '../exit.js';
import { pause } from '../interrupt.js';

const POLL_MS = 50;

export const TIMEOUT = { value: 'TIME', summary: 'When to give up, with exit code 75; 30s by default, 0 for never' };

export const wait: Command = {
  name: 'server wait',
  summary: 'Wait until the service answers',
  options: { timeout: TIMEOUT },
  example: '--timeout 10s',
  run: (context) => keepAsking(context, POLL_MS, (timeoutMs) => whyNotUp(context, timeoutMs)),
};

async function whyNotUp({ server }: Context, timeoutMs: number): Promise<string | undefined> {
  const reply = await server.client().reply('get_server_status', undefined, { timeoutMs });
  // Even an error shows that the service is up.
  const isUp = reply.error
    ? !isBusyOrStuck(reply.error)
    : resultOf('get_server_status', reply).data?.is_responding !== 'false';
  if (isUp) server.show(reply);
  return isUp ? undefined : 'The service is busy or stuck.';
}

/** Asks until `whyNot` gives no reason to go on waiting, or until `--timeout`. The service need not be up yet. */
export async function keepAsking(
  { flags, server }: Context,
  pollMs: number,
  whyNot: (timeoutMs: number) => Promise<string | undefined>,
): Promise<void> {
  const limitMs = flags.timeout(30_000);
  const deadline = performance.now() + limitMs;
  let why: string | undefined;
  do {
    try {
      why = await whyNot(Math.max(pollMs, Math.ceil(deadline - performance.now())));
      if (why === undefined) return;
    } catch (error) {
      if (!(error instanceof ConnectionError || error instanceof TimeoutError)) throw error;
      why = error instanceof TimeoutError ? `${server.socket} gave no reply.` : error.message;
    }
  } while (performance.now() < deadline && (await pause(pollMs)));
  throw new ExitError(EXIT.tryAgain, `Gave up after ${limitMs / 1000} s. ${why}`);
}
