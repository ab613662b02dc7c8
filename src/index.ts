// The public API, and nothing else. Whatever is exported here must keep working in every later release.
// Since TypeScript 6, a project loads Node's types only if it, or a package that it imports, asks for them.
/// <reference types="node" preserve="true" />
import { defineMethod } from './dispatch/definition.js';
import type { ControlPlane } from './plane/api.js';
import type { ControlPlaneOptions } from './plane/options.js';
import { ExecutionError, ProblemCode, RPCErrorCode } from './protocol/errors.js';
import { load } from './support/load.js';
import { searchFor } from './support/pattern.js';
import { startSpareWorker } from './thread/spawn.js';

export type { CommitRequest, CommitResult } from './config/api.js';
export type { HostState } from './config/traffic/hosts.js';
export type { HealthReport } from './core/health.js';
export type { MethodDefinition } from './dispatch/definition.js';
export type { CallContext, MethodOptions } from './dispatch/method.js';
export type { Library, Plugin } from './plugin.js';
export type { Problem } from './protocol/errors.js';
export type { Counter, Gauge, Metric } from './records/metrics/api.js';
export type { ConfigRecord, RecordInfo } from './records/record.js';
export type { Logger } from './support/logger.js';
export type { ControlPlane, ControlPlaneOptions };
export { defineMethod, ExecutionError, ProblemCode, RPCErrorCode, searchFor };

/**
 * Makes a control plane. It reads the state folder at once, and opens nothing until `listen`.
 *
 * @example
 * const plane = createControlPlane({ socket: '/run/shop/admin.sock', stateDir: '/var/lib/shop' });
 * const poolSize = plane.records.int('shop.db.pool_size', { default: 10, min: 1, max: 500 });
 * poolSize.onChange((size) => pool.resize(size));
 * await plane.listen();
 */
export function createControlPlane(options: ControlPlaneOptions = {}): ControlPlane {
  // The thread takes as long to start as the rest of the library takes to load, so the two go side by side.
  if (options?.thread !== false && options?.socket !== false) startSpareWorker();
  const { createPlane } = load('sockctl', (): typeof import('./plane/plane.js') => require('./plane/plane.js'));
  const { builtIns }: typeof import('../handlers/index.js') = require('../handlers/index.js');
  return createPlane(
    options,
    builtIns({ createControlPlane, defineMethod, ExecutionError, ProblemCode, RPCErrorCode, searchFor }),
  );
}
