// The `sockctl/client` export. Whatever is exported here must keep working in every later release.
import { refuseEmptyPaths, refuseUnknownKeys } from '../support/options.js';
import { defaultSocketPath } from '../system/socket-path.js';
import type { Client, ClientOptions } from './api.js';
import { SocketClient } from './client.js';
import type { TypedClient } from './typed.js';

export type { BuiltInEvents, BuiltInMethods, FleetMethods, ReloadTask } from '../methods.js';
export { ProblemCode, RPCErrorCode } from '../protocol/errors.js';
export type { BatchResult, CallOptions, Progress, RunningJob, ServerEvent } from './api.js';
export { ConnectionError, RpcError, TimeoutError } from './errors.js';
export type { Client, ClientOptions, TypedClient };

/**
 * Makes a client of a sockctl server or of Traffic Server. Given the type of a service's methods, as in
 * `createClient<Admin>()`, it takes only those and the built-in ones.
 *
 * @example
 * const client = createClient({ socket: '/run/shop/admin.sock' });
 * await client.call('admin_config_apply', { records: { 'shop.db.pool_size': 20 } });
 */
export function createClient<Methods = unknown, Events = unknown>(
  options?: ClientOptions,
): unknown extends Methods ? Client : TypedClient<Methods, Events>;
export function createClient(options: ClientOptions = {}): unknown {
  refuseUnknownKeys('createClient', options, ['socket', 'timeoutMs']);
  const socket = options.socket ?? (process.env.SOCKCTL_SOCKET || defaultSocketPath());
  refuseEmptyPaths('createClient', { socket });
  return new SocketClient(socket, options.timeoutMs ?? 60_000);
}
