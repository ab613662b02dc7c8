// The TypeScript types of a call as it crosses the wire, which a service and its clients share.

/** What a method takes, and what its caller gets. */
export interface MethodType<Params = unknown, Result = unknown> {
  /** For the compiler alone. It is never set. */
  readonly '~types'?: { params: Params; result: Result };
}

export type ParamsOf<Method> = Method extends MethodType<infer Params> ? Sendable<Params> : never;
export type ResultOf<Method> = Method extends MethodType<unknown, infer Result> ? Result : never;

/** What a caller gets from a handler that returns this. */
export type Sent<Returned> = unknown extends Returned ? unknown : Returned extends Nothing ? 'success' : Json<Returned>;

/** A value after `JSON.stringify` and `JSON.parse`. */
export type Json<T> = unknown extends T
  ? T
  : T extends { toJSON(...key: never[]): infer Value }
    ? Json<Value>
    : T extends string | number | boolean | null
      ? T
      : T extends Dropped | bigint
        ? never
        : T extends readonly unknown[]
          ? JsonArray<T>
          : T extends ReadonlyMap<unknown, unknown> | ReadonlySet<unknown> | RegExp
            ? Record<string, never>
            : JsonObject<T>;

// biome-ignore lint/suspicious/noConfusingVoidType: it is what a handler with no return statement returns
type Nothing = undefined | void;
type Dropped = Nothing | symbol | ((...args: never[]) => unknown);

type JsonItem<T> = T extends Dropped ? null : Json<T>;
// A plain array is spelled out, since the compiler defers that form and so can follow a recursive type.
type JsonArray<T extends readonly unknown[]> = T[number][] extends T
  ? JsonItem<T[number]>[]
  : { -readonly [At in keyof T]: JsonItem<T[At]> };

type Presence<T, Key extends keyof T> = Key extends symbol
  ? 'never'
  : unknown extends T[Key]
    ? 'always'
    : [T[Key]] extends [Dropped]
      ? 'never'
      : [Extract<T[Key], Dropped>] extends [never]
        ? 'always'
        : 'maybe';

type JsonObject<T> = Flat<
  { -readonly [Key in keyof T as Presence<T, Key> extends 'always' ? Key : never]: Json<T[Key]> } & {
    -readonly [Key in keyof T as Presence<T, Key> extends 'maybe' ? Key : never]?: Json<T[Key]>;
  }
>;
type Flat<T> = { [Key in keyof T]: T[Key] } & {};

/** Sending changes nothing and leaves out what is undefined, so constants and unset options will do. */
export type Sendable<T> = T extends object
  ? { readonly [Key in keyof T]: Sendable<T[Key]> | (object extends Pick<T, Key> ? undefined : never) }
  : T;
