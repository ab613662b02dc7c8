import type { JSONSchema } from 'json-schema-to-ts';
import type { Peer, Who } from '../protocol/call.js';
import type { Access } from '../protocol/roles.js';
import type { AnySchema, Output } from '../protocol/schema/types.js';

export interface MethodOptions<Schema extends AnySchema | undefined = JSONSchema | undefined> {
  description?: string;
  /** A JSON Schema, or a Standard Schema such as Zod's. Params are checked against it, converted to its types and typed from it. */
  params?: Schema;
  /** A schema of either kind, for `rpc.discover`. Results are not checked. */
  result?: AnySchema;
  /** `write` by default. `owner` is for root and the server's own user, on a Unix socket. */
  access?: Access;
  /** Skip the queue, and so run while other handlers do. */
  concurrent?: boolean;
  /** Replaces `limits.handlerTimeoutMs`. A job has no time limit but this one. */
  timeoutMs?: number;
  /** Long work: it leaves the queue once started, reports progress and can be cancelled. */
  job?: boolean;
  /** What the audit log shows of the params, where `writeOnly` in the schema cannot say it. */
  audit?(params: Params<Schema>): unknown;
}

export type Params<Schema> = Output<Schema>;

/** What a handler knows of the call that it serves. */
export interface CallContext {
  /** Aborted when the time limit passes or the job is cancelled. */
  readonly signal: AbortSignal;
  /** The calling process, on a Unix socket whose credentials can be read. */
  readonly peer: Peer | undefined;
  readonly who: Who;
  /** The caller has write access, and so may see the content of managed files. */
  readonly mayWrite: boolean;
  /** The caller is root or the server's own user, on a Unix socket. */
  readonly isOwner: boolean;
  /** `process` if the caller addressed this process of a shared service, as `--pid` does. */
  readonly scope: 'service' | 'process';
  /** The request was YAML that only silence ended, so its sender may not have finished it. */
  readonly mayBeIncomplete: boolean;
  /** Reports how far a job has got, from 0 to 1. In other methods it does nothing. */
  readonly progress: (amount: number, operation?: string) => void;
}

/** What it returns is the result, and nothing is `"success"`. It throws `ExecutionError` to fail. */
export type Handler<P> = (params: P, call: CallContext) => unknown;

export interface MethodInfo {
  name: string;
  description: string;
  access: Access;
  job: boolean;
  /** The plugin that registered it, `sockctl` for a built-in method, or `host`. */
  provider: string;
  params: object | undefined;
  result: object | undefined;
}
