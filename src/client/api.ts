/// <reference lib="esnext.disposable" preserve="true" />

import type { BuiltInEvents, BuiltInMethods } from '../methods.js';
import type { ParamsOf, ResultOf } from '../protocol/method-types.js';
import type { RpcError } from './errors.js';
import type { LenientParams, OtherParams } from './plain-params.js';

export interface ClientOptions {
  /** By default `SOCKCTL_SOCKET`, or else the socket that `sockctl serve` opens when told nothing. */
  socket?: string;
  /** The time limit of each call: 60 seconds by default. */
  timeoutMs?: number;
}

export interface CallOptions {
  timeoutMs?: number;
  /** Stops the waiting, but not the call. */
  signal?: AbortSignal;
}

export interface BatchEntry {
  method: string;
  params?: object | undefined;
}

export type BatchResult<Result = unknown> =
  { result: Result; error?: undefined } | { result?: undefined; error: RpcError };

export interface ServerEvent<Topic = string, Data = unknown> {
  sequence: number;
  topic: Topic;
  data: Data;
}

/** The events of these topics, in which `topic` tells what `data` is. */
export type EventOf<Events, Topic extends keyof Events> = Topic extends string
  ? ServerEvent<Topic, Events[Topic]>
  : never;

export interface Progress {
  /** The job's id. */
  job: number;
  /** From 0 to 1. */
  amount: number;
  operation: string;
}

/** A job in progress. Iterating gives its latest progress, until it ends. */
export interface RunningJob<Result> extends AsyncIterable<Progress> {
  readonly result: Promise<Result>;
  /** Asks the server to stop the job, whose `result` then rejects. */
  cancel(): void;
}

/** Its promises reject with an `RpcError`, a `ConnectionError` or a `TimeoutError`. */
export interface Client extends Disposable {
  /** A built-in method. Its result has its own type, unless the code around the call asks for another. */
  call<
    Name extends keyof BuiltInMethods,
    const Given extends object | undefined,
    Result = ResultOf<BuiltInMethods[Name]>,
  >(
    method: Name,
    params?:
      | (ParamsOf<BuiltInMethods[Name]> & object)
      | (Given & NoInfer<LenientParams<Given, ParamsOf<BuiltInMethods[Name]>>>),
    options?: CallOptions,
  ): Promise<Result>;
  /** Any other method, or any method whose `Result` you state. */
  call<Result = unknown, Name extends string = string>(
    method: Name,
    params?: OtherParams[Name],
    options?: CallOptions,
  ): Promise<Result>;
  /** Resolves once the server has dealt with the notification, whatever came of it. */
  notify(method: string, params?: object, options?: CallOptions): Promise<void>;
  /** The calls run in order, and each has its own result or error. */
  batch(calls: readonly BatchEntry[], options?: CallOptions): Promise<BatchResult[]>;
  /**
   * Resolves once the subscription is in place. With no topics it covers all. Leaving the loop ends it.
   *
   * @example
   * for await (const { topic, data } of await client.subscribe(['config'])) console.log(topic, data);
   */
  subscribe<Topic extends keyof BuiltInEvents>(
    topics: readonly [Topic, ...Topic[]],
    options?: CallOptions,
  ): Promise<AsyncIterableIterator<EventOf<BuiltInEvents, Topic>>>;
  subscribe(topics?: readonly string[], options?: CallOptions): Promise<AsyncIterableIterator<ServerEvent>>;
  /** Calls a `job` method. It has no time limit unless given one. */
  job<Result = unknown>(method: string, params?: object, options?: CallOptions): RunningJob<Result>;
  /** Rejects whatever is pending. A client with nothing pending holds nothing open. */
  close(): void;
}
