import type { Command } from '../command.js';
import { spacedJson } from '../output/format.js';
import { heldBy, heldName, untilText } from '../output/holds.js';
import { warnOfOtherProcesses } from '../output/other-processes.js';
import { problemLines } from '../output/problems.js';
import { REQUEST_GAUGES, requestsSummary } from '../output/requests.js';
import type { Span } from '../output/screen.js';
import { byPattern, recordsIn } from '../server/lookups.js';
import type { Status } from '../server/processes.js';
import type { Server } from '../server/server.js';
import { heap, profile } from './captures.js';
import { debug } from './debug.js';
import { drain } from './drain.js';
import { health } from './health.js';
import { requests } from './requests.js';
import { wait } from './wait.js';

export const server: Command[] = [
  {
    name: 'server status',
    summary: 'Tell how the service is, even when it is stuck',
    example: '--service shop',
    async run(context) {
      const { server, out } = context;
      const { data } = await server.call('get_server_status');
      warnOfOtherProcesses(context, 'children');
      if (out.isTerminal) out.messageTable([], statusRows(data, await requestsOf(server, data)));
      else out.line(spacedJson(data));
    },
  },
  health,
  {
    name: 'server backtrace',
    summary: "Print the stack of a Node service's main thread",
    details: 'It works while the service is stuck. It needs the dedicated thread, which the daemon does not have.',
    example: '--service shop',
    async run(context) {
      const { server, out, err } = context;
      const { state, frames } = await server.call('get_server_backtrace');
      warnOfOtherProcesses(context, 'children');
      if (state === 'idle') out.line('The main thread is idle.');
      if (state === 'idle') err.line('If requests hang on an await, "sockctl server requests" lists them.');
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
  requests,
  profile,
  heap,
  drain,
  ...debug,
  wait,
];

/** From the metrics, which tell of every process. The ages of one that is stuck are not current. */
async function requestsOf(server: Server, { is_responding }: Status): Promise<string | undefined> {
  if (is_responding !== 'true') return undefined;
  const lookup = await server.tryUntraced('admin_lookup_records', byPattern('metrics', [REQUEST_GAUGES]));
  return requestsSummary(recordsIn(lookup ?? {}));
}

function statusRows(status: Status, inFlight: string | undefined): Span[][] {
  const { is_responding, unresponsive_ms, is_draining, restart_required = [], temporary = [], holds = [] } = status;
  const stuck = `not responding for ${(Number(unresponsive_ms) / 1000).toFixed(1)} s: see "sockctl server backtrace"`;
  const rows: [string, Span | undefined][] = [
    ['service', is_responding === 'false' ? [stuck, 'red'] : ['responding', 'green']],
    [
      'draining',
      is_draining === 'true' ? [status.is_drain_kept ? 'yes, and after a restart too' : 'yes', 'yellow'] : 'no',
    ],
    ['requests', inFlight],
    ['pid', status.pid],
    ['role', status.role],
    ['config version', status.config_version],
    status.fleet_push
      ? ['on trial', [`the fleet's push ${status.fleet_push}: see "sockctl fleet status"`, 'yellow']]
      : ['confirm by', status.confirm_by && [status.confirm_by, 'yellow']],
    ['baking', status.bake && [`version ${status.bake.version} until ${status.bake.until}`, 'yellow']],
    ...restart_required.map((name): [string, Span] => ['restart required', [name, 'yellow']]),
    ...temporary.map((end): [string, Span] => ['temporary', [`${end.name} ${untilText(end)}`, 'yellow']]),
    ...holds.map((hold): [string, Span] => ['held', [`${heldName(hold)} ${heldBy(hold)}`, 'yellow']]),
    ...problemLines(status).map((problem): [string, Span] => ['problem', [problem, 'red']]),
  ];
  return rows.flatMap(([label, value]): Span[][] => (value ? [[[label, 'dim'], value]] : []));
}
