// The types of the built-in methods, read from their declarations. The client and the CLI load no code for them.
import type { fleetMethods } from '../handlers/fleet.js';
import type { MethodGroup } from '../handlers/index.js';
import type { registerLogins } from './auth/logins.js';
import type { diagnosticMethods } from './diagnostics/methods.js';
import type { registerDiscover } from './dispatch/discover.js';
import type { Events } from './dispatch/events.js';
import type { Jobs } from './dispatch/jobs.js';
import type { registerSession } from './dispatch/session-method.js';
import type { MethodType, ResultOf } from './protocol/method-types.js';
import type { requestMethods } from './requests/methods.js';

export type { ReloadTask } from './protocol/schema/shapes.js';

type Protocol = typeof registerDiscover | typeof registerSession | typeof registerLogins | (Events | Jobs)['register'];
type Merged<Groups> = (Groups extends unknown ? (group: Groups) => void : never) extends (all: infer All) => void
  ? All
  : never;
type TypesOf<Method> = Method extends MethodType<infer Params, infer Result> ? [Params, Result] : never;

/** A constant's inferred type is written out in the .d.ts, so a client's compiler needs none of the server's types. */
const writtenOut = <Group>() => ({}) as { [Name in keyof Group]: TypesOf<Group[Name]> };
const builtIn =
  writtenOut<Merged<ReturnType<MethodGroup | Protocol | typeof diagnosticMethods | typeof requestMethods>>>();
const fleet = writtenOut<ReturnType<typeof fleetMethods>>();

/** Writing out adds `undefined` to each optional field, and JSON has none. */
type Exact<T> = T extends (infer Item)[]
  ? Exact<Item>[]
  : T extends object
    ? { [Key in keyof T]: Exact<Exclude<T[Key], undefined>> }
    : T;
type Methods<Group extends Record<string, [unknown, unknown]>> = {
  [Name in keyof Group]: MethodType<Exact<Group[Name][0]>, Exact<Group[Name][1]>>;
};
export interface BuiltInMethods extends Methods<typeof builtIn> {}
/** The methods that only a member of a fleet has. */
export interface FleetMethods extends Methods<typeof fleet> {}

type All = BuiltInMethods & FleetMethods;
export type MethodName = keyof All;
export type Result<Name extends string> = Name extends MethodName ? ResultOf<All[Name]> : unknown;

type Reason = keyof Result<'admin_host_describe'>['hosts'][number]['down'];
export interface BuiltInEvents {
  config: Result<'admin_config_history'>['versions'][number];
  drain: { draining: boolean; no_new_connections: boolean; who: Result<'rpc.whoami'>['who'] };
  hosts: { name: string; up: boolean; down: { [Why in Reason]?: { since: number; seconds: number } } };
  jobs: Result<'rpc.jobs'>['jobs'][number];
}
