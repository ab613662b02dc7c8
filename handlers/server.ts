import type { ControlPlane, Plugin } from '../src/plugin.js';

/** Traffic Server's fields and then ours, with every scalar a string. */
export function serverStatus({ config, drain, processes }: ControlPlane): object {
  const { version, restartRequired, confirmBy, fleetPush, temporary, problems, problemDetails = [] } = config.status();
  return {
    initialized_done: 'true',
    is_ssl_handshaking_stopped: 'false',
    is_draining: String(drain.active),
    is_event_system_shut_down: 'false',
    thread_groups: [{ name: 'main', count: '1', started: 'true' }],
    // The dedicated thread changes these two when it answers for a main thread that is stuck.
    is_responding: 'true',
    unresponsive_ms: '0',
    pid: String(process.pid),
    config_version: String(version),
    restart_required: restartRequired,
    confirm_by: confirmBy,
    ...(fleetPush && { fleet_push: fleetPush }),
    problems,
    problem_details: problemDetails.map(({ kind, subject, message, since }) => ({ kind, subject, message, since })),
    ...(processes.role && { role: processes.role }),
    ...(temporary && { temporary }),
    ...(drain.kept && { is_drain_kept: 'true' }),
  };
}

export const server: Plugin = (plane) => {
  const read = { access: 'read', concurrent: true } as const;

  plane.method(
    'get_server_status',
    { ...read, description: 'Tell how the service is, and what needs attention' },
    () => ({
      data: serverStatus(plane),
    }),
  );

  plane.method('get_server_processes', { ...read, description: 'List the processes of the service' }, async () => ({
    processes: (await plane.processes.list()).map(({ pid, role, socket, version, isResponding, isBehind }) => ({
      pid,
      role,
      socket,
      version,
      is_responding: isResponding,
      is_behind: isBehind,
    })),
  }));

  plane.method(
    'get_server_load',
    { ...read, description: 'Measure the delay, CPU time and memory of each process' },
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
  );

  plane.method('get_server_health', { ...read, description: 'Run the health checks of every process' }, async () => {
    const { isHealthy, isReady, isDraining, checks } = await plane.health.run();
    return {
      is_healthy: isHealthy,
      is_ready: isReady,
      is_draining: isDraining,
      checks: checks.map(({ name, outcome, timeMs, message, pid }) => ({
        name,
        outcome,
        time_ms: timeMs,
        message,
        pid,
      })),
    };
  });

  plane.method(
    'admin_server_start_drain',
    {
      description: 'Ask the service to finish its work and take no more',
      params: {
        type: 'object',
        properties: {
          no_new_connections: { type: 'boolean' },
          keep: { type: 'boolean', description: 'Go on draining after a restart' },
        },
      },
    },
    ({ no_new_connections = false, keep = false }, call) =>
      plane.drain.start({ noNewConnections: no_new_connections, keep }, call),
  );

  plane.method('get_server_in_flight', { ...read, description: 'Count the HTTP requests in flight' }, async () => {
    const { requests, servers, uncountedPids } = await plane.drain.inFlight();
    return { requests, servers, uncounted_pids: uncountedPids, is_draining: plane.drain.active };
  });

  plane.method('admin_server_stop_drain', { description: 'Stop draining' }, (_params, call) => plane.drain.stop(call));

  /** The last message of each tag that is on its way. It holds up the next of that tag, and nothing else. */
  const deliveries = new Map<string, Promise<number>>();
  plane.method(
    'admin_plugin_send_basic_msg',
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
  );

  plane.method('show_registered_handlers', { ...read, description: 'List the names of all methods' }, () => ({
    methods: plane.methods().map(({ name }) => name),
  }));

  plane.method(
    'get_service_descriptor',
    { ...read, description: "Describe all methods, in Traffic Server's form" },
    () => ({
      methods: plane.methods().map(({ name, provider, access, description, params, result }) => ({
        name,
        type: 'method',
        provider,
        privileged: String(access !== 'read'),
        schema: { description, params, result },
      })),
    }),
  );
};
