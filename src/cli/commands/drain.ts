import { resultOf } from '../../client/client.js';
import { TimeoutError } from '../../client/errors.js';
import type { Result } from '../../methods.js';
import { ProblemCode } from '../../protocol/errors.js';
import type { Command, Context } from '../command.js';
import { isBusyOrStuck } from '../errors.js';
import { EXIT, ExitError, usageError } from '../exit.js';
import { pause } from '../interrupt.js';
import type { Server } from '../server/server.js';

const START = 'admin_server_start_drain';
const COUNT = 'get_server_in_flight';
const POLL_MS = 100;
/** The last count is given this long, however little is left of the timeout. */
const LEAST_TIMEOUT_MS = 1500;

type InFlight = Result<'get_server_in_flight'>;

export const drain: Command = {
  name: 'server drain',
  summary: 'Ask the service to finish its work and take no more',
  options: {
    'no-new-connection': { short: 'N', summary: 'Ask it to refuse new connections too' },
    keep: { summary: 'Go on draining after a restart' },
    wait: { summary: 'Wait until no request is in flight' },
    timeout: { value: 'TIME', summary: 'When --wait gives up, with exit code 75; 30s by default, 0 for never' },
    undo: { short: 'U', summary: 'Stop draining' },
  },
  example: '--wait --timeout 1m',
  async run(context) {
    const { flags, out } = context;
    if (flags.has('timeout') && !flags.has('wait')) throw usageError('--timeout needs --wait.');
    if (flags.has('undo')) return stop(context);
    const limitMs = flags.timeout(30_000);
    await start(context);
    if (flags.has('wait')) await wait(context, limitMs);
    else if (out.isTerminal) out.line('The service is draining. "sockctl server drain --undo" ends that.');
  },
};

async function start({ flags, server, err }: Context): Promise<void> {
  const params = { no_new_connections: String(flags.has('no-new-connection')) };
  const keep = flags.has('keep');
  const reply = await server.client().reply(START, keep ? { ...params, keep } : params);
  const isDraining = reply.error?.data?.some(
    ({ code, message }) => code === ProblemCode.Drain && message === 'Server already draining.',
  );
  if (isDraining && flags.has('wait')) {
    if (flags.has('no-new-connection'))
      err.warn('The service was already draining, so --no-new-connection had no effect.');
  } else {
    server.show(reply);
    resultOf(START, reply);
  }
  if (!keep) return;
  // A server that does not know the param ignores it.
  const status = await server.tryCall('get_server_status');
  if (status && !status.data?.is_drain_kept) err.warn('This server cannot keep a drain, so a restart will end it.');
}

async function stop({ flags, server, out }: Context): Promise<void> {
  const other = ['no-new-connection', 'keep', 'wait'].find((name) => flags.has(name));
  if (other) throw usageError(`Give --undo or --${other}, and not both.`);
  await server.call('admin_server_stop_drain');
  if (out.isTerminal) out.line('The service is no longer draining.');
}

async function wait({ server, out, err }: Context, limitMs: number): Promise<void> {
  const deadline = performance.now() + limitMs;
  let shown = '';
  do {
    const count = await countOf(server, Math.max(LEAST_TIMEOUT_MS, deadline - performance.now()));
    if (count && !count.is_draining) throw new Error('The drain was ended while this command waited.');
    if (count?.requests === 0 && count.uncounted_pids.length === 0) {
      if (count.servers > 0) return out.line(['No request is in flight.', 'green']);
      err.warn('The service is draining, but it counts no requests, so there is nothing to wait for.');
      if (await hasDedicatedThread(server))
        err.warn('To have them counted, call plane.drain.attach(server) with its HTTP server.');
      return;
    }
    const state = describe(count);
    if (out.isTerminal) out.redraw([[state]]);
    else if (state !== shown) out.line(state);
    shown = state;
  } while (performance.now() < deadline && (await pause(POLL_MS)));
  out.redraw([]);
  throw new ExitError(EXIT.tryAgain, `Gave up after ${limitMs / 1000} s. ${shown} The drain goes on.`);
}

/** Only a service that uses the library has one, so this rules out the daemon, which has no HTTP server to attach. */
async function hasDedicatedThread(server: Server): Promise<boolean> {
  const listed = await server.tryUntraced('show_registered_handlers').catch(() => undefined);
  return listed?.methods.includes('get_server_backtrace') ?? false;
}

/** Undefined while the service is busy or stuck. */
async function countOf(server: Server, timeoutMs: number): Promise<InFlight | undefined> {
  try {
    const reply = await server
      .client()
      .reply(COUNT, undefined, { timeoutMs: Math.ceil(Math.min(timeoutMs, server.timeoutMs)) });
    if (reply.error && isBusyOrStuck(reply.error)) return undefined;
    return resultOf(COUNT, reply);
  } catch (error) {
    if (error instanceof TimeoutError) return undefined;
    throw error;
  }
}

function describe(count: InFlight | undefined): string {
  if (!count) return 'The service is not responding.';
  const { requests, uncounted_pids } = count;
  const uncounted = uncounted_pids.map((pid) => ` Process ${pid} is not responding, and may have more.`);
  return `${requests} ${requests === 1 ? 'request is' : 'requests are'} in flight.${uncounted.join('')}`;
}
