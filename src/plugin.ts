// The public types that the built-in methods are written against. They cannot come from index.ts, which loads those.
import type { defineMethod } from './dispatch/definition.js';
import type { ControlPlane } from './plane/api.js';
import type { ControlPlaneOptions } from './plane/options.js';
import type { ExecutionError, ProblemCode, RPCErrorCode } from './protocol/errors.js';
import type { searchFor } from './support/pattern.js';

export type { CommitResult } from './config/api.js';
export type { HostState } from './config/traffic/hosts.js';
export type { CallContext } from './dispatch/method.js';
export type { Metric } from './records/metrics/api.js';
export type { RecordInfo } from './records/record.js';
export type { ControlPlane };

/** What the package exports, which a plugin is handed so that it needs no import. */
export interface Library {
  createControlPlane(options?: ControlPlaneOptions): ControlPlane;
  defineMethod: typeof defineMethod;
  ExecutionError: typeof ExecutionError;
  ProblemCode: typeof ProblemCode;
  RPCErrorCode: typeof RPCErrorCode;
  searchFor: typeof searchFor;
}

/** The default export of a daemon's plugin. */
export type Plugin = (plane: ControlPlane, sockctl: Library) => unknown;
