import { ConnectionError, TimeoutError } from '../../client/errors.js';
import { hasProblem, ProblemCode } from '../../protocol/errors.js';
import { printable } from '../../support/printable.js';
import { type Command, type Context, EXIT, Exit, usageError } from '../command.js';
import { HOW_TO_DECLARE } from '../help/declarations.js';
import { pause } from '../interrupt.js';
import { findNamed } from '../lookups.js';
import type { Span } from '../screen.js';
import { spacedJson } from '../server.js';
import { heap, profile } from './captures.js';
import { drain } from './drain.js';
import { health } from './health.js';
import { setRecords } from './set.js';

const DEBUG = 'proxy.config.diags.debug';
const POLL_MS = 50;

type Status = Partial<
  Record<
    | 'is_draining'
    | 'is_drain_kept'
    | 'is_responding'
    | 'unresponsive_ms'
    | 'pid'
    | 'role'
    | 'config_version'
    | 'confirm_by'
    | 'fleet_push',
    string
  > &
    Record<'restart_required' | 'problems', string[]> & { temporary: { name: string; until: string }[] }
>;

interface Backtrace {
  state: 'idle' | 'running' | 'native';
  frames: { function: string; file: string; line: number; column: number }[];
}

export const server: Command[] = [
  {
    name: 'server status',
    summary: 'Tell how the service is, even when it is stuck',
    example: '--service shop',
    async run({ server, out }) {
      const { data } = await server.call<{ data: Status }>('get_server_status');
      if (out.isTerminal) out.table([], statusRows(data));
      else out.line(spacedJson(data));
    },
  },
  health,
  {
    name: 'server backtrace',
    summary: "Print the stack of a Node service's main thread",
    details: 'It works while the service is stuck. It needs the dedicated thread, which the daemon does not have.',
    example: '--service shop',
    async run({ server, out }) {
      const { state, frames } = await server.call<Backtrace>('get_server_backtrace');
      if (state === 'idle') out.line('The main thread is idle.');
      if (state === 'native')
        out.line('The main thread is in native code, such as a synchronous call, and has no JavaScript stack to show.');
      if (state === 'running') out.line('The main thread is running:');
      out.lines(
        frames.map(({ function: name, file, line, column }) => [
          `    at ${name} `,
          [`(${file}:${line}:${column})`, 'dim'],
        ]),
      );
    },
  },
  profile,
  heap,
  drain,
  {
    name: 'server debug enable',
    summary: 'Turn debug logging on',
    details: 'It sets proxy.config.diags.debug.enabled, which the service must have declared.',
    options: {
      tags: { short: 't', value: 'PATTERN', summary: 'The tags to log; by default TS_DEBUG_TAGS' },
      append: { short: 'a', summary: 'Add the tags to those already set' },
      client_ip: { short: 'c', value: 'ADDRESS', summary: 'Log only for this client' },
    },
    example: '--tags cache --append',
    run: enableDebug,
  },
  {
    name: 'server debug disable',
    summary: 'Turn debug logging off',
    example: '--service shop',
    run: (context) => setRecords(context, [[`${DEBUG}.enabled`, '0']]),
  },
  {
    name: 'server wait',
    summary: 'Wait until the service answers',
    options: { timeout: { value: 'TIME', summary: 'When to give up, with exit code 75; 30s by default, 0 for never' } },
    example: '--timeout 10s',
    run: wait,
  },
  {
    name: 'plugin msg',
    summary: 'Send a message to the subscribers of a tag',
    args: 'TAG [DATA]',
    example: 'purge /images',
    run: sendMessage,
  },
];

function statusRows(status: Status): Span[][] {
  const { is_responding, unresponsive_ms, is_draining, restart_required = [], temporary = [], problems = [] } = status;
  const stuck = `not responding for ${(Number(unresponsive_ms) / 1000).toFixed(1)} s: see "sockctl server backtrace"`;
  const rows: [string, Span | undefined][] = [
    ['service', is_responding === 'false' ? [stuck, 'red'] : ['responding', 'green']],
    [
      'draining',
      is_draining === 'true' ? [status.is_drain_kept ? 'yes, and after a restart too' : 'yes', 'yellow'] : 'no',
    ],
    ['pid', status.pid],
    ['role', status.role],
    ['config version', status.config_version],
    status.fleet_push
      ? ['on trial', [`the fleet's push ${status.fleet_push}: see "sockctl fleet status"`, 'yellow']]
      : ['confirm by', status.confirm_by && [status.confirm_by, 'yellow']],
    ...restart_required.map((name): [string, Span] => ['restart required', [name, 'yellow']]),
    ...temporary.map(({ name, until }): [string, Span] => ['temporary', [`${name} until ${until}`, 'yellow']]),
    ...problems.map((problem): [string, Span] => ['problem', [problem, 'red']]),
  ];
  return rows.flatMap(([label, value]): Span[][] => (value ? [[[label, 'dim'], value]] : []));
}

async function sendMessage({ args: [tag = '', data = ''], flags, server, err }: Context): Promise<void> {
  // Asking for the count changes the reply, which a script that gave --format reads.
  const params = flags.has('format') ? { tag, data } : { tag, data, count: true };
  const result = await server.call<{ subscribers?: number } | null>('admin_plugin_send_basic_msg', params);
  if (result?.subscribers !== 0) return;
  err.warn(`Nothing subscribes to ${printable(tag)}, so the message had no effect.`);
  if (err.isTerminal) err.line(HOW_TO_DECLARE.subscriber(tag));
}

async function enableDebug(context: Context): Promise<void> {
  const { flags } = context;
  let tags = flags.text('tags') ?? process.env.TS_DEBUG_TAGS;
  if (flags.has('append')) {
    if (!tags) throw usageError('--append needs --tags.');
    const [current] = await findNamed(context.server, 'records', [`${DEBUG}.tags`]);
    if (current?.current_value) tags = `${current.current_value}|${tags}`;
  }
  const address = flags.text('client_ip');
  const values = { tags, client_ip: address, enabled: address ? '2' : '1' };
  await setRecords(
    context,
    Object.entries(values).flatMap(([name, value]): [string, string][] => (value ? [[`${DEBUG}.${name}`, value]] : [])),
  );
}

async function wait({ flags, server }: Context): Promise<void> {
  const limitMs = (flags.duration('timeout') ?? 30_000) || Number.POSITIVE_INFINITY;
  const deadline = Date.now() + limitMs;
  let why: string;
  do {
    try {
      const timeoutMs = Math.max(POLL_MS, deadline - Date.now());
      const reply = await server.client().reply('get_server_status', undefined, { timeoutMs });
      // Even an error shows that the service is up.
      const isUp = reply.error
        ? !hasProblem(reply.error, ProblemCode.Busy) && !hasProblem(reply.error, ProblemCode.NotResponding)
        : (reply.result as { data?: Status }).data?.is_responding !== 'false';
      if (isUp) return server.show(reply);
      why = 'The service is busy or stuck.';
    } catch (error) {
      if (!(error instanceof ConnectionError || error instanceof TimeoutError)) throw error;
      why = error instanceof TimeoutError ? `${server.socket} gave no reply.` : error.message;
    }
  } while (Date.now() < deadline && (await pause(POLL_MS)));
  throw new Exit(EXIT.tryAgain, `Gave up after ${limitMs / 1000} s. ${why}`);
}
