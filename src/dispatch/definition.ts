import type { MethodType, Sent } from '../protocol/method-types.js';
import type { AnySchema, Input } from '../protocol/schema/types.js';
import type { CallContext, Handler, MethodOptions, Params } from './method.js';

/** A method that is not yet registered. An object of these, by name, is the type that `createClient` takes. */
export interface MethodDefinition<Given = unknown, Result = unknown> extends MethodType<Given, Result> {
  readonly options: object;
  readonly handler: Handler<never>;
}

/**
 * Takes what `plane.method` does but the name, and keeps the types of the params and the result for clients.
 *
 * @example
 * const methods = { cache_size: defineMethod({ access: 'read' }, () => ({ pages: cache.size })) };
 * plane.addMethods(methods);
 * export type Admin = typeof methods;
 */
export function defineMethod<const Schema extends AnySchema | undefined = undefined, Returned = unknown>(
  options: MethodOptions<Schema>,
  handler: (params: Params<Schema>, call: CallContext) => Returned,
): MethodDefinition<Input<Schema>, Sent<Awaited<Returned>>> {
  return { options, handler };
}
