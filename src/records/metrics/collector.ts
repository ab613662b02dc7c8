// Calls the service's code for a scrape, which must not wait long for any of it.
import { isThenable, kindOf } from '../../support/returned.js';
import { explain } from '../../support/thrown.js';
import { within } from '../../support/time.js';
import type { PromClientRegistry } from './api.js';

const TIMEOUT_MS = 900;
/** Past this many calls that have not ended, a further one is made only now and then. */
const MOST_UNENDED = 3;
const RETRY_MS = 30_000;

/** One function of the service's. Scrapes that overlap share a call, and calls that hang do not pile up. */
export class Collector<T> {
  /** Undefined until it has been called, and true for good once it has returned a promise. */
  isAsync: boolean | undefined;
  #current: Promise<T | Error> | undefined;
  #unended = 0;
  #calledAt = Number.NEGATIVE_INFINITY;

  /** @param accept makes the result of what `fn` gave, or throws */
  constructor(
    private readonly fn: () => unknown,
    private readonly accept: (given: unknown) => T,
  ) {}

  get msSinceCall(): number {
    return performance.now() - this.#calledAt;
  }

  /** Neither throws nor rejects, and makes no promise for a function that does not. */
  collect(): T | Error | Promise<T | Error> {
    if (this.#current) return this.#current;
    if (this.#unended >= MOST_UNENDED && this.msSinceCall < RETRY_MS)
      return new Error(`its last ${this.#unended} calls have not ended`);
    this.#calledAt = performance.now();
    this.isAsync ??= false;
    try {
      const given = this.fn();
      return isThenable(given) ? this.#await(given) : this.#resultOf(given);
    } catch (error) {
      return failure(error);
    }
  }

  #await(given: PromiseLike<unknown>): Promise<T | Error> {
    this.isAsync = true;
    this.#unended++;
    this.#current = within(TIMEOUT_MS, undefined, () => Promise.resolve(given).finally(() => this.#unended--))
      .then((value) => this.#resultOf(value))
      .catch(failure)
      .finally(() => {
        this.#current = undefined;
      });
    return this.#current;
  }

  #resultOf(given: unknown): T {
    if (given instanceof Error) throw given;
    return this.accept(given);
  }
}

function failure(cause: unknown): Error {
  return new Error(explain(cause), { cause });
}

/** A metric's `read` function. */
export class ReadFunction extends Collector<number> {
  #latest = Number.NaN;

  constructor(read: () => unknown) {
    super(read, toNumber);
  }

  /** What an async one gave last. Asking for that starts the next call, unless one was made just now. */
  get value(): number {
    if (!this.isAsync || this.msSinceCall > TIMEOUT_MS) void this.collect();
    return this.#latest;
  }

  override collect(): number | Error | Promise<number | Error> {
    const keep = (result: number | Error): number | Error => {
      this.#latest = typeof result === 'number' ? result : Number.NaN;
      return result;
    };
    const result = super.collect();
    return result instanceof Promise ? result.then(keep) : keep(result);
  }
}

/** A database driver may give a count as text or as a BigInt. `Number` alone would also make 0 of null, '' and []. */
function toNumber(given: unknown): number {
  if (typeof given === 'number') return given;
  const isEmpty = given === null || Array.isArray(given) || (typeof given === 'string' && given.trim() === '');
  const number = isEmpty ? Number.NaN : Number(given);
  if (Number.isNaN(number)) throw new TypeError(`it gave ${kindOf(given)}, which is no number`);
  return number;
}

interface PromClient extends PromClientRegistry {
  getMetricsAsArray(): { name: string }[];
}

/** A registry of prom-client's is read one metric at a time, so that a bad `collect` costs only its own. */
export class IncludedRegistry {
  readonly #collectors = new WeakMap<object, Collector<string>>();

  constructor(
    private readonly registry: PromClientRegistry,
    private readonly label: string,
  ) {}

  collect(): Promise<string | Error>[] {
    const { registry, label } = this;
    const metrics = metricsOf(registry);
    if (!metrics) return [this.#textOf(registry, `the metrics of ${label}`, () => registry.metrics())];
    return metrics.map((metric) =>
      this.#textOf(metric, `${metric.name} of ${label}`, () =>
        Object.create(registry, { getMetricsAsArray: { value: () => [metric] } }).metrics(),
      ),
    );
  }

  async #textOf(source: object, what: string, fn: () => unknown): Promise<string | Error> {
    const collector = this.#collectors.get(source) ?? new Collector(fn, toText);
    this.#collectors.set(source, collector);
    const text = await collector.collect();
    return typeof text === 'string'
      ? text
      : new Error(`Cannot collect ${what}: ${text.message}`, { cause: text.cause });
  }
}

/** Nothing, unless `metrics()` is prom-client's own, which writes whatever `getMetricsAsArray` gives. */
function metricsOf(registry: PromClientRegistry): { name: string }[] | undefined {
  try {
    let owner = registry;
    while (!Object.hasOwn(owner, 'metrics')) owner = Object.getPrototypeOf(owner);
    const isStock = owner !== registry && Object.hasOwn(owner, 'getMetricsAsArray');
    return isStock ? [...(registry as PromClient).getMetricsAsArray()] : undefined;
  } catch {
    return undefined;
  }
}

function toText(given: unknown): string {
  if (typeof given !== 'string') throw new TypeError('its metrics() gave no text.');
  return given;
}
