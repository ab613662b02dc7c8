import { resultOf } from '../../client/client.js';
import { ConnectionError, TimeoutError } from '../../client/errors.js';
import { hasProblem, ProblemCode } from '../../protocol/errors.js';
import { liveSocketsOf } from '../../system/process-sockets.js';
import type { Command, Context } from '../command.js';
import type { Span } from '../output/screen.js';
import { type Status, statusAt } from '../server/processes.js';

/** The leader itself waits a second for a follower that is silent. */
const LIST_TIMEOUT_MS = 3000;

/** What a process could not tell is left out. */
interface Process {
  pid: number | undefined;
  role: string | undefined;
  socket?: string;
  version: number | undefined;
  is_responding: boolean;
  is_behind?: boolean;
}

export const processes: Command = {
  name: 'server processes',
  summary: 'List the processes of the service',
  details: 'It works even when the leader is stuck.',
  example: '--watch 2s',
  async run(context) {
    const status = await statusAt(context.server.socket);
    const listed = status.is_responding === 'false' ? undefined : await askLeader(context);
    const header = ['PID', 'ROLE', 'VERSION', 'STATE', 'CHANGES'];
    context.out.table(header, (listed ?? (await askEach(context, status))).map(rowOf));
  },
};

/** Gives nothing if the leader is stuck. */
async function askLeader({ server }: Context): Promise<Process[] | undefined> {
  const method = 'get_server_processes';
  try {
    const reply = await server.client().reply(method, undefined, { timeoutMs: LIST_TIMEOUT_MS });
    if (reply.error && hasProblem(reply.error, ProblemCode.NotResponding)) return undefined;
    server.show(reply);
    return resultOf(method, reply).processes;
  } catch (error) {
    if (error instanceof TimeoutError) return undefined;
    throw error;
  }
}

async function askEach({ server, err }: Context, known: Status): Promise<Process[]> {
  const sockets = await liveSocketsOf(server.serviceSocket);
  const statuses = sockets.map(async ({ pid, socket }) => {
    try {
      return [processFrom({ pid: String(pid), ...(await statusAt(socket)) }, socket)];
    } catch (error) {
      if (error instanceof ConnectionError) return [];
      throw error;
    }
  });
  const found = sockets.length > 0 ? (await Promise.all(statuses)).flat() : [processFrom(known, server.socket)];
  // A process that is stopped, or has no thread, cannot tell its role. If all the others follow, it leads.
  const [nonFollower, ...others] = found.filter(({ role }) => role !== 'follower');
  if (nonFollower && others.length === 0) nonFollower.role = 'leader';
  const leader = found.find(({ role }) => role === 'leader');
  if (!leader?.pid) err.warn('The leader is not responding, and did not tell its pid.');
  else if (!leader.is_responding)
    err.warn(`The leader, process ${leader.pid}, is not responding. Nothing can be changed until it wakes or ends.`);
  found.sort((a, b) => Number(b === leader) - Number(a === leader));
  server.show({ jsonrpc: '2.0', result: { processes: found }, id: '1' });
  return found;
}

function processFrom({ pid, role, config_version, is_responding }: Status, socket: string): Process {
  const number = (text: string | undefined): number | undefined => (text ? Number(text) : undefined);
  return { pid: number(pid), role, socket, version: number(config_version), is_responding: is_responding !== 'false' };
}

function rowOf({ pid, role, version, is_responding, is_behind }: Process): Span[] {
  const changes: Span = is_behind ? ['behind', 'yellow'] : 'current';
  return [
    String(pid ?? '-'),
    role ?? '-',
    String(version ?? '-'),
    is_responding ? ['responding', 'green'] : ['not responding', 'red'],
    is_behind === undefined ? '-' : changes,
  ];
}
