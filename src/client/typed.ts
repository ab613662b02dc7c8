// How the types of methods and events become those of a client's calls.

import type { BuiltInEvents, BuiltInMethods, FleetMethods } from '../methods.js';
import type { Json, ParamsOf, ResultOf } from '../protocol/method-types.js';
import type { BatchResult, CallOptions, Client, EventOf, RunningJob, ServerEvent } from './api.js';

type Override<Base, Own> = Omit<Base, keyof Own> & Own;
type Given<Method> = unknown extends ParamsOf<Method> ? object : ParamsOf<Method>;
/** The server takes params that are left out as empty. */
type IsOptional<Method> =
  Record<never, never> extends Given<Method>
    ? true
    : never[] extends Given<Method>
      ? Given<Method> extends readonly unknown[]
        ? true
        : false
      : false;
type Rest<Method> =
  IsOptional<Method> extends true
    ? [params?: Given<Method>, options?: CallOptions]
    : [params: Given<Method>, options?: CallOptions];
type Entry<Methods> = {
  [Name in keyof Methods]: { method: Name } & (IsOptional<Methods[Name]> extends true
    ? { params?: Given<Methods[Name]> }
    : { params: Given<Methods[Name]> });
}[keyof Methods];
type SubscribeOptions = Parameters<Client['subscribe']>[1];

interface Calls<Methods, Events> extends Omit<Client, 'call' | 'notify' | 'batch' | 'job' | 'subscribe'> {
  call<Name extends keyof Methods>(method: Name, ...rest: Rest<Methods[Name]>): Promise<ResultOf<Methods[Name]>>;
  notify<Name extends keyof Methods>(method: Name, ...rest: Rest<Methods[Name]>): Promise<void>;
  job<Name extends keyof Methods>(method: Name, ...rest: Rest<Methods[Name]>): RunningJob<ResultOf<Methods[Name]>>;
  batch<const Entries extends readonly Entry<Methods>[]>(
    calls: Entries,
    options?: CallOptions,
  ): Promise<{ -readonly [At in keyof Entries]: BatchResult<ResultOf<Methods[Entries[At]['method']]>> }>;
  subscribe<Topic extends keyof Events>(
    topics: readonly [Topic, ...Topic[]],
    options?: SubscribeOptions,
  ): Promise<AsyncIterableIterator<EventOf<Events, Topic>>>;
  subscribe(topics?: readonly string[], options?: SubscribeOptions): Promise<AsyncIterableIterator<ServerEvent>>;
}

/** A client that takes only the built-in methods and the service's own, which win where the names are the same. */
export type TypedClient<Methods, Events = unknown> = Calls<
  Override<BuiltInMethods & FleetMethods, Methods>,
  BuiltInEvents & Json<Events>
>;
