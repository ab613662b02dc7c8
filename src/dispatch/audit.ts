import type { Call, Outcome, Who } from '../protocol/call.js';
import { RPCErrorCode } from '../protocol/errors.js';
import type { Schema } from '../protocol/openrpc.js';
import { partsOf, referredBy } from '../protocol/schema-parts.js';
import type { Logger } from '../support/logger.js';
import { MASK } from '../support/secrets.js';
import { isMap } from '../support/values.js';
import type { Checked } from './params.js';
import type { Method } from './registry.js';
import type { Task } from './task.js';

const SECRET_KEY = /passw|passphrase|secret|token|api_?key|authorization/i;
const HIDDEN: Schema = { writeOnly: true };
/** A line stays small, whatever was sent. */
const MOST_VALUES = 200;
const LONGEST_TEXT = 500;
const MOST_PROBLEMS = 10;

interface Dependencies {
  log: Logger;
  trail: Pick<Logger, 'info'>;
  version(): number;
  /** Whether the log takes debug lines now. */
  isDebugging(): boolean;
  scrub(text: string): string;
}

/** Writes one line for each write, be it done, failed or denied, and for each denied read. */
export class Audit {
  constructor(private readonly deps: Dependencies) {}

  /** Notes on the task what its line is to show of its params. */
  takeParams(task: Task, method: Method, checked: Checked): void {
    const { scrub } = this.deps;
    const { isStandard } = method.params;
    const schema = method.params.secrecy();
    const schemas = schema ? [schema] : [];
    // Params that were refused may hold a secret anywhere, and so may those whose schema we cannot read.
    const showsOnlyKeys = checked.problems !== undefined || (isStandard && !schema && !method.audit);
    const masker = new Masker(showsOnlyKeys ? () => MASK : scrub, showsOnlyKeys, schema);
    if (checked.problems) task.auditedParams = masker.mask(task.call.params, isStandard ? schemas : []);
    else if (method.audit) task.auditedParams = masker.mask(settled(method.audit(checked.params as never)), [], false);
    // A transform may move a secret to where no schema marks it, so the line shows what went in.
    else task.auditedParams = masker.mask(isStandard ? task.params : checked.params, schemas);
    task.secrets = masker.secrets;
  }

  note(task: Task, outcome: Outcome): void {
    const { call, startedAt } = task;
    if (startedAt) this.write(task.who, call, outcome, task.auditedParams, performance.now() - startedAt);
    else if (call.id === undefined && outcome.kind === 'error') {
      const method = call.method.slice(0, LONGEST_TEXT);
      this.deps.log.warn({ method, who: task.who, code: outcome.error.code }, 'A notification failed');
    }
    if (this.deps.isDebugging()) {
      const code = outcome.kind === 'error' ? outcome.error.code : undefined;
      this.deps.log.debug({ method: call.method.slice(0, LONGEST_TEXT), who: task.who, code }, 'Served a call');
    }
  }

  write(who: Who, { method }: Call, outcome: Outcome, params?: unknown, durationMs = 0): void {
    const error = outcome.kind === 'error' ? outcome.error : undefined;
    const problems = error?.data
      ?.slice(0, MOST_PROBLEMS)
      .map(({ code, message }) => ({ code, message: shorten(message) }));
    this.deps.trail.info(
      {
        who,
        method,
        outcome: error ? (error.code === RPCErrorCode.Unauthorized ? 'denied' : 'failed') : 'done',
        duration_ms: Math.round(durationMs * 10) / 10,
        version: this.deps.version(),
        params,
        error: error && { code: error.code, data: problems },
      },
      'audit',
    );
  }
}

/** An `audit` option must answer at once. A promise shows nothing, and must not go unhandled. */
function settled(shown: unknown): unknown {
  if (!(shown instanceof Promise)) return shown;
  shown.catch(() => {});
  return MASK;
}

function shorten(text: string): string {
  return text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT)}… (${text.length} characters)` : text;
}

/** Copies one call's params, less whatever is secret and whatever is too much. */
class Masker {
  /** The texts that have been masked whole. */
  readonly secrets: string[] = [];
  #room = MOST_VALUES;

  constructor(
    private readonly scrub: (text: string) => string,
    private readonly hidesAll = false,
    private readonly root?: Schema,
  ) {}

  /** @param schemas all that may describe this value */
  mask(value: unknown, schemas: Schema[], hidesByKey = true): unknown {
    const all = this.#expand(schemas);
    if (all.some((schema) => schema.writeOnly)) {
      if (typeof value === 'string') this.secrets.push(value);
      return MASK;
    }
    if (typeof value === 'string') return shorten(this.scrub(value));
    if (typeof value !== 'object' || value === null) return this.hidesAll && value !== undefined ? MASK : value;
    const keys = Array.isArray(value) ? value.keys() : Object.keys(value);
    const entries: [string, unknown][] = [];
    for (const index of keys) {
      const key = String(index);
      if (this.#room-- <= 0) {
        entries.push(['…', '…']);
        break;
      }
      const inner = all.flatMap((schema) => possiblePartsOf(schema, key, Array.isArray(value)));
      const item = (value as Record<string, unknown>)[key];
      entries.push([shorten(key), this.mask(item, hidesByKey && SECRET_KEY.test(key) ? [HIDDEN] : inner, hidesByKey)]);
    }
    return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
  }

  /** The schemas, and those that they refer to or combine. */
  #expand(schemas: Schema[]): Schema[] {
    const all = new Set(schemas);
    for (const schema of all) {
      const dependents = [schema.dependencies, schema.dependentSchemas].filter(isMap).flatMap(Object.values);
      const { allOf, anyOf, oneOf } = schema;
      const others = [
        referredBy(schema, this.root),
        allOf,
        anyOf,
        oneOf,
        schema.if,
        schema.then,
        schema.else,
        dependents,
      ].flat();
      for (const other of others) if (isMap(other)) all.add(other);
    }
    return [...all];
  }
}

/** The schemas that may describe one entry of a list or a map. */
function possiblePartsOf(schema: Schema, key: string, inList: boolean): Schema[] {
  const parts = partsOf(schema, key, inList);
  if (parts.length > 0 && !schema.contains) return parts;
  const others = inList ? [schema.contains, schema.unevaluatedItems] : [schema.unevaluatedProperties];
  return [...parts, ...others.filter(isMap)];
}
