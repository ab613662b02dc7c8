// How a built-in method is declared. Its types, its place in OpenRPC and its row in the manual all come from that.
import type { JSONSchema } from 'json-schema-to-ts';
import type { MethodType, Sendable } from '../protocol/method-types.js';
import type { Need } from '../protocol/roles.js';
import type { Static, Typed } from '../protocol/schema/builders.js';
import type { Input } from '../protocol/schema/types.js';
import type { CallContext, Handler, MethodOptions, Params } from './method.js';
import type { SessionCallContext } from './session.js';

type ParamsSchema = JSONSchema | Typed<unknown> | undefined;

export interface Declaration<Schema extends ParamsSchema = ParamsSchema, Result = Typed<unknown>>
  extends MethodOptions<Schema> {
  description: string;
  result: Result & Typed<unknown>;
  /** With `any`, the dedicated thread answers it too, and so it works while the main thread is stuck. */
  thread?: 'any';
}

/** What an `rpc.` method has in place of `access`. */
export interface ProtocolAccess {
  need: Need;
  isAudited?: boolean;
}

export interface BuiltIn<Given = unknown, Result = unknown> extends MethodType<Given, Result> {
  readonly options: Omit<Declaration, 'audit'> & Partial<ProtocolAccess>;
  readonly handler: Handler<never>;
}

/** A result that its handler has written as JSON itself. */
export class JsonText {
  constructor(readonly json: string) {}
}

// biome-ignore lint/suspicious/noConfusingVoidType: a handler that returns nothing is answered with "success"
type Returned<Result> = Result extends 'success' ? void : Sendable<Result> | JsonText;
/** Leaves out the keys that an open schema only tolerates, so that a caller's misspelt one does not compile. */
type Named<T> = { [Key in keyof T as string extends Key ? never : Key]: T[Key] };
type Closed<T> = T extends (infer Item)[] ? Closed<Item>[] : T extends object ? Named<T> : T;

type Declare<Call, More> = <Result, const Schema extends ParamsSchema = undefined>(
  options: Declaration<Schema, Result> & More,
  handler: (
    params: Params<Schema>,
    call: Call,
  ) => NoInfer<Returned<Static<Result>> | Promise<Returned<Static<Result>>>>,
) => BuiltIn<Closed<Input<Schema>>, Static<Result>>;

const declared = (options: object, handler: unknown): never => ({ options, handler }) as never;

/** The compiler holds the handler to `result` unless it gives `JsonText`, and the tests hold real replies to it. */
export const method: Declare<CallContext, unknown> = declared;
/** One of the `rpc.` methods, which act on the caller's own connection and never wait in the queue. */
export const protocolMethod: Declare<SessionCallContext, ProtocolAccess> = declared;

export const READ = { access: 'read', concurrent: true } as const;
