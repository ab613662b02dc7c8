import type { Schema } from '../protocol/openrpc.js';
import type { Need } from '../protocol/roles.js';
import { isStandard, jsonSchemaOf } from '../protocol/schema/standard.js';
import { refuseUnknownKeys } from '../support/options.js';
import { LONGEST_DELAY_MS } from '../support/time.js';
import { isMap } from '../support/values.js';
import type { BuiltIn } from './declare.js';
import type { Handler, MethodInfo, MethodOptions } from './method.js';
import { ParamsChecker } from './params.js';
import type { SessionCallContext } from './session.js';

export const BUILT_IN = 'sockctl';
const OPTIONS = ['description', 'params', 'result', 'access', 'concurrent', 'timeoutMs', 'job', 'audit'];

export interface Method {
  info: MethodInfo;
  need: Need;
  thread: 'any' | undefined;
  concurrent: boolean;
  timeoutMs: number | undefined;
  params: ParamsChecker;
  isAudited: boolean;
  audit: ((params: never) => unknown) | undefined;
  handler: (params: never, call: SessionCallContext) => unknown;
}

export class Registry {
  /** Whom the methods registered from now on are credited to. */
  provider: string = BUILT_IN;
  /** Told when a service's own method takes the place of a built-in one. */
  onReplace: ((name: string) => void) | undefined;
  readonly #methods = new Map<string, Method>();

  add(name: string, options: MethodOptions, handler: Handler<never>): void {
    if (typeof name !== 'string' || name === '') throw new TypeError('A method needs a name.');
    if (name.startsWith('rpc.')) throw new TypeError(`${name}: names that start with rpc. belong to the protocol.`);
    if (typeof handler !== 'function' || !isMap(options)) {
      throw new TypeError(`${name}: call method(name, options, handler), with {} if there are no options.`);
    }
    refuseUnknownKeys(name, options, this.provider === BUILT_IN ? [...OPTIONS, 'thread'] : OPTIONS);
    const { access = 'write', timeoutMs } = options as MethodOptions;
    if (!['read', 'write', 'owner'].includes(access))
      throw new TypeError(`${name}: access must be read, write or owner.`);
    if (timeoutMs !== undefined && !(Number.isInteger(timeoutMs) && timeoutMs > 0 && timeoutMs <= LONGEST_DELAY_MS)) {
      throw new TypeError(`${name}: timeoutMs must be a whole number from 1 to ${LONGEST_DELAY_MS}.`);
    }
    const { params } = options;
    if (params !== undefined && typeof params !== 'boolean' && !isMap(params) && !isStandard(params)) {
      throw new TypeError(`${name}: params must be a JSON Schema, or a Standard Schema such as Zod's.`);
    }
    this.#put(name, options, { need: access, isAudited: access !== 'read', handler });
  }

  /** Gives back what it takes, since the client's types are read from that. */
  addProtocol<Methods extends Record<`rpc.${string}`, BuiltIn>>(methods: Methods): Methods {
    for (const [name, { options, handler }] of Object.entries<BuiltIn>(methods)) {
      const { need = 'read', isAudited = false } = options;
      this.#put(name, { ...options, access: 'read', concurrent: true } as MethodOptions, { need, isAudited, handler });
    }
    return methods;
  }

  find(name: string): Method | undefined {
    return this.#methods.get(name);
  }

  list(): Method[] {
    return [...this.#methods.values()];
  }

  #put(name: string, options: MethodOptions, rest: Pick<Method, 'need' | 'isAudited' | 'handler'>): void {
    const taken = this.#methods.get(name);
    // A service's method may be older than a built-in one of its name, and must keep working.
    const givesWay = taken?.info.provider === BUILT_IN && this.provider !== BUILT_IN;
    if (taken && !givesWay) throw new TypeError(`${name} is already registered, by ${taken.info.provider}.`);
    const { description = '', access = 'write', job = false, concurrent = false, timeoutMs, audit } = options;
    const checker = new ParamsChecker(name, options.params);
    const params = isStandard(options.params) ? checker.schema() : asMap(options.params);
    const result = isStandard(options.result) ? jsonSchemaOf(options.result, 'output') : asMap(options.result);
    const info = { name, description, access, job, provider: this.provider, params, result };
    const { thread } = options as BuiltIn['options'];
    this.#methods.set(name, { info, thread, concurrent, timeoutMs, audit, params: checker, ...rest });
  }
}

function asMap(schema: unknown): Schema | undefined {
  return isMap(schema) ? schema : undefined;
}
