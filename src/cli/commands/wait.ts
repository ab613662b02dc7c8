import { resultOf } from '../../client/client.js';
import { ConnectionError, TimeoutError } from '../../client/errors.js';
import type { Command, Context } from '../command.js';
import { isBusyOrStuck } from '../errors.js';
import { EXIT, ExitError } from '../exit.js';
import { pause } from '../interrupt.js';

const POLL_MS = 50;

export const wait: Command = {
  name: 'server wait',
  summary: 'Wait until the service answers',
  options: { timeout: { value: 'TIME', summary: 'When to give up, with exit code 75; 30s by default, 0 for never' } },
  example: '--timeout 10s',
  run: waitForService,
};

async function waitForService({ flags, server }: Context): Promise<void> {
  const limitMs = (flags.duration('timeout') ?? 30_000) || Number.POSITIVE_INFINITY;
  const deadline = performance.now() + limitMs;
  let why: string;
  do {
    try {
      const timeoutMs = Math.max(POLL_MS, Math.ceil(deadline - performance.now()));
      const reply = await server.client().reply('get_server_status', undefined, { timeoutMs });
      // Even an error shows that the service is up.
      const isUp = reply.error
        ? !isBusyOrStuck(reply.error)
        : resultOf('get_server_status', reply).data?.is_responding !== 'false';
      if (isUp) return server.show(reply);
      why = 'The service is busy or stuck.';
    } catch (error) {
      if (!(error instanceof ConnectionError || error instanceof TimeoutError)) throw error;
      why = error instanceof TimeoutError ? `${server.socket} gave no reply.` : error.message;
    }
  } while (performance.now() < deadline && (await pause(POLL_MS)));
  throw new ExitError(EXIT.tryAgain, `Gave up after ${limitMs / 1000} s. ${why}`);
}
