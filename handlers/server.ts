import { method, READ } from '../src/dispatch/declare.js';
import type { ControlPlane } from '../src/plugin.js';
import {
  anyOf,
  boolean,
  choice,
  flag,
  integer,
  list,
  number,
  object,
  objects,
  type Static,
  success,
  text,
  texts,
  tree,
  typed,
} from '../src/protocol/schema/builders.js';
import { BAKE } from './commit-result.js';
import { HOLDS } from './holds.js';

const STATUS = object({
  initialized_done: flag,
  is_ssl_handshaking_stopped: flag,
  is_draining: flag,
  is_event_system_shut_down: flag,
  thread_groups: objects({ name: text, count: text, started: flag }),
  is_responding: flag,
  unresponsive_ms: text,
  pid: text,
  config_version: text,
  restart_required: texts,
  'confirm_by?': text,
  'bake?': BAKE,
  'fleet_push?': text,
  problems: texts,
  'problem_details?': objects({ kind: text, subject: text, message: text, since: text }),
  'role?': choice('leader', 'follower'),
  'temporary?': objects({ name: text, until: text, 'entry?': text }),
  'holds?': HOLDS,
  'is_drain_kept?': flag,
  'requests?': object({ incoming: text, outgoing: text, oldest_ms: text }),
});
const PROCESS = {
  pid: integer,
  role: choice('leader', 'follower'),
  'socket?': text,
  is_responding: boolean,
  is_behind: boolean,
};
const LOAD = object({
  ...PROCESS,
  'event_loop_delay_ms?': number,
  'cpu_seconds?': number,
  'resident_bytes?': number,
  'heap_used_bytes?': number,
  'uptime_seconds?': number,
});
const OUTCOME = choice('passed', 'failed', 'timeout');
const CHECK = object({
  name: text,
  outcome: OUTCOME,
  time_ms: number,
  'message?': text,
  'pid?': integer,
  'readiness?': boolean,
});

/** Traffic Server's fields and then ours, with every scalar a string. */
export function serverStatus({ config, drain, processes }: ControlPlane, hideContent = false): Static<typeof STATUS> {
  const {
    version,
    restartRequired,
    confirmBy,
    bake,
    fleetPush,
    temporary,
    holds,
    problems,
    problemDetails = [],
  } = config.status({ hideContent });
  return {
    initialized_done: 'true',
    is_ssl_handshaking_stopped: 'false',
    is_draining: `${drain.active}`,
    is_event_system_shut_down: 'false',
    thread_groups: [{ name: 'main', count: '1', started: 'true' }],
    // The dedicated thread changes these two when it answers for a main thread that is stuck.
    is_responding: 'true',
    unresponsive_ms: '0',
    pid: String(process.pid),
    config_version: String(version),
    restart_required: restartRequired,
    confirm_by: confirmBy,
    ...(bake && { bake }),
    ...(fleetPush && { fleet_push: fleetPush }),
    problems,
    problem_details: problemDetails.map(({ kind, subject, message, since }) => ({ kind, subject, message, since })),
    ...(processes.role && { role: processes.role }),
    ...(temporary && { temporary }),
    ...(holds && { holds }),
    ...(drain.kept && { is_drain_kept: 'true' }),
  };
}

/** Not in `serverStatus`, of which the dedicated thread keeps a copy that would soon be out of date. */
function requestsInFlight({ metrics }: ControlPlane): Pick<Static<typeof STATUS>, 'requests'> {
  const gauge = (name: string): number => metrics.find(`sockctl.requests.${name}`)?.value ?? 0;
  const [incoming, outgoing] = [gauge('incoming'), gauge('outgoing')];
  if (incoming + outgoing === 0) return {};
  const oldestMs = Math.round(1000 * Math.max(gauge('incoming_oldest_seconds'), gauge('outgoing_oldest_seconds')));
  return { requests: { incoming: `${incoming}`, outgoing: `${outgoing}`, oldest_ms: `${oldestMs}` } };
}

export function serverMethods(plane: ControlPlane) {
  /** The last message of each tag that is on its way. It holds up the next of that tag, and nothing else. */
  const deliveries = new Map<string, Promise<number>>();
  return {
    get_server_status: method(
      {
        ...READ,
        description: 'Tell how the service is, and what needs attention',
        result: object({ data: STATUS }),
        thread: 'any',
      },
      (_params, call) => ({ data: { ...serverStatus(plane, !call.mayWrite), ...requestsInFlight(plane) } }),
    ),

    get_server_processes: method(
      {
        ...READ,
        description: 'List the processes of the service',
        result: object({ processes: objects({ ...PROCESS, version: integer }) }),
      },
      async () => ({
        processes: (await plane.processes.list()).map(({ pid, role, socket, version, isResponding, isBehind }) => ({
          pid,
          role,
          socket,
          version,
          is_responding: isResponding,
          is_behind: isBehind,
        })),
      }),
    ),

    get_server_load: method(
      {
        ...READ,
        description: 'Measure the delay, CPU time and memory of each process',
        result: object({ processes: list(LOAD) }),
      },
      async () => ({
        processes: (await plane.processes.load()).map((one) => ({
          pid: one.pid,
          role: one.role,
          socket: one.socket,
          is_responding: one.isResponding,
          is_behind: one.isBehind,
          event_loop_delay_ms: one.eventLoopDelayMs,
          cpu_seconds: one.cpuSeconds,
          resident_bytes: one.residentBytes,
          heap_used_bytes: one.heapUsedBytes,
          uptime_seconds: one.uptimeSeconds,
        })),
      }),
    ),

    get_server_health: method(
      {
        ...READ,
        description: 'Run the health checks of every process',
        params: typed<{ liveness?: boolean }>({
          // The first release ignored its params, so a caller may send a list.
          type: ['object', 'array'],
          properties: { liveness: { type: 'boolean', description: 'Skip the readiness checks' } },
        }),
        result: object({
          is_healthy: boolean,
          is_ready: boolean,
          is_draining: boolean,
          'is_not_configured?': boolean,
          checks: list(CHECK),
        }),
      },
      async (params) => {
        const liveness = 'liveness' in params && params.liveness === true;
        const { isHealthy, isReady, isDraining, isNotConfigured, checks } = await plane.health.run({ liveness });
        return {
          is_healthy: isHealthy,
          is_ready: isReady,
          is_draining: isDraining,
          is_not_configured: isNotConfigured,
          checks: checks.map(({ name, outcome, timeMs, message, pid, readiness }) => ({
            name,
            outcome,
            time_ms: timeMs,
            message,
            pid,
            readiness,
          })),
        };
      },
    ),

    admin_server_start_drain: method(
      {
        description: 'Ask the service to finish its work and take no more',
        params: {
          type: 'object',
          properties: {
            no_new_connections: { type: 'boolean' },
            keep: { type: 'boolean', description: 'Go on draining after a restart' },
          },
        },
        result: success,
      },
      ({ no_new_connections = false, keep = false }, call) =>
        plane.drain.start({ noNewConnections: no_new_connections, keep }, call),
    ),

    get_server_in_flight: method(
      {
        ...READ,
        description: 'Count the HTTP requests in flight',
        result: object({ requests: integer, servers: integer, uncounted_pids: list(integer), is_draining: boolean }),
      },
      async () => {
        const { requests, servers, uncountedPids } = await plane.drain.inFlight();
        return { requests, servers, uncounted_pids: uncountedPids, is_draining: plane.drain.active };
      },
    ),

    admin_server_stop_drain: method({ description: 'Stop draining', result: success }, (_params, call) =>
      plane.drain.stop(call),
    ),

    admin_plugin_send_basic_msg: method(
      {
        description: 'Send a message to the subscribers of a tag',
        concurrent: true,
        params: {
          type: 'object',
          required: ['tag'],
          properties: {
            tag: { type: 'string' },
            data: { type: 'string' },
            count: { type: 'boolean', description: 'Reply with the number of subscribers' },
          },
        },
        result: anyOf(success, object({ subscribers: integer })),
      },
      async ({ tag, data = '', count }, { signal }) => {
        const send = async (): Promise<number> => {
          signal.throwIfAborted();
          return plane.messages.send(tag, data);
        };
        const delivery = deliveries.get(tag)?.then(send, send) ?? send();
        deliveries.set(tag, delivery);
        const subscribers = await delivery.finally(() => deliveries.get(tag) === delivery && deliveries.delete(tag));
        if (subscribers === 0) plane.log.warn({ tag }, 'A message had no subscriber');
        return count ? { subscribers } : undefined;
      },
    ),

    show_registered_handlers: method(
      { ...READ, description: 'List the names of all methods', result: object({ methods: texts }) },
      () => ({
        methods: plane.methods().map(({ name }) => name),
      }),
    ),

    get_service_descriptor: method(
      {
        ...READ,
        description: "Describe all methods, in Traffic Server's form",
        result: object({
          methods: objects({
            name: text,
            type: choice('method'),
            provider: text,
            privileged: flag,
            schema: object({ description: text, 'params?': tree, 'result?': tree }),
          }),
        }),
      },
      () => ({
        methods: plane.methods().map(({ name, provider, access, description, params, result }) => ({
          name,
          type: 'method' as const,
          provider,
          privileged: `${access !== 'read'}` as const,
          schema: { description, params: params && { ...params }, result: result && { ...result } },
        })),
      }),
    ),
  };
}
