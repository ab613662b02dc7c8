// Finds the processes of a service without the help of its leader, which may be stuck.

import { SocketClient } from '../../client/client.js';
import { RpcError, TimeoutError } from '../../client/errors.js';
import type { Result } from '../../methods.js';
import { liveSocketsOf, type ProcessSocket } from '../../system/process-sockets.js';

/** Long enough for the dedicated thread to answer in place of a main thread that is stuck. */
const STATUS_TIMEOUT_MS = 1200;

export type Status = Partial<Result<'get_server_status'>['data']>;

/** A process that gives no reply is taken as not responding, and one that refuses tells nothing. */
export async function statusAt(socket: string, timeoutMs = STATUS_TIMEOUT_MS): Promise<Status> {
  try {
    const result = await new SocketClient(socket, timeoutMs).call<Result<'get_server_status'> | null>(
      'get_server_status',
    );
    return result?.data ?? {};
  } catch (error) {
    if (error instanceof TimeoutError) return { is_responding: 'false' };
    if (error instanceof RpcError) return {};
    throw error;
  }
}

/** The one process of a service that is not shared has the service's socket for its own. */
export async function processesAt(socket: string, timeoutMs?: number): Promise<ProcessSocket[]> {
  const shared = await liveSocketsOf(socket);
  if (shared.length > 0) return shared;
  const { pid } = await statusAt(socket, timeoutMs);
  if (!pid) throw new Error(`The server at ${socket} did not tell its pid.`);
  return [{ pid: Number(pid), socket }];
}

export async function socketOfProcess(service: string, pid: number, timeoutMs: number): Promise<string> {
  const all = await processesAt(service, timeoutMs);
  const found = all.filter((one) => one.pid === pid).map(({ socket }) => socket);
  if (found.length > 1)
    throw new Error(`Several processes have the pid ${pid}. Give --socket one of: ${found.join(', ')}.`);
  if (found[0]) return found[0];
  const problem = `The service has no process ${pid}. It has: ${all.map((one) => one.pid).join(', ')}.`;
  if (all[0]?.socket !== service) throw new Error(problem);
  throw new Error(`${problem}\n${(await import('../help/declarations.js')).HOW_TO_DECLARE.shared}`);
}
