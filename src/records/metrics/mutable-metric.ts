import type { Warn } from '../../protocol/metric-families.js';

export function noLabels(name: string): string {
  return `${name} takes no labels. For labels, declare it with prom-client and pass the registry to metrics.include().`;
}

/**
 * The value of a counter or a gauge, which stays a number whatever it is given. The dedicated thread reads its cell.
 */
export class MutableMetric {
  readonly #cells: Float64Array;
  readonly #at: number;
  /** Dropped after its first use, since a metric is updated far too often to log each time. */
  #warn: Warn | undefined;

  constructor(
    readonly name: string,
    readonly kind: 'counter' | 'gauge',
    readonly description: string,
    { cells, at }: { cells: Float64Array; at: number },
    warn: Warn,
  ) {
    this.#cells = cells;
    this.#at = at;
    this.#warn = warn;
  }

  get value(): number {
    return this.#cells[this.#at] as number;
  }

  set value(value: number) {
    this.#cells[this.#at] = value;
  }

  toJSON(): object {
    const { name, kind, description, value } = this;
    return { value, name, kind, description };
  }

  inc(amount: unknown = 1, labels?: unknown): void {
    this.value += this.#step(amount, labels);
  }

  dec(amount: unknown = 1, labels?: unknown): void {
    this.value -= this.#step(amount, labels);
  }

  set(value: unknown, labels?: unknown): void {
    // A gauge may be NaN or infinite, since its next value replaces that.
    const number = this.#numberFrom(value, labels);
    if (Number.isFinite(number) || (this.kind === 'gauge' && typeof value === 'number')) this.value = number;
    else this.#ignore(value);
  }

  /** For a caller who takes this for one of prom-client's metrics. */
  labels(): never {
    throw new TypeError(noLabels(this.name));
  }

  #step(amount: unknown, labels: unknown): number {
    if (labels === undefined && Number.isFinite(amount)) return amount as number;
    const number = this.#numberFrom(amount, labels);
    if (Number.isFinite(number)) return number;
    this.#ignore(amount);
    return 0;
  }

  #numberFrom(given: unknown, labels: unknown): number {
    if (isObject(given)) throw new TypeError(noLabels(this.name));
    if (isObject(labels)) this.#warnOnce(noLabels(this.name));
    return typeof given === 'symbol' ? Number.NaN : Number(given);
  }

  /** A request that the service is serving should not fail because a number for its statistics is missing. */
  #ignore(given: unknown): void {
    const what = typeof given === 'number' ? given : `a value of type ${typeof given}`;
    this.#warnOnce(`${this.name} takes a finite number, so ${what} was ignored.`);
  }

  #warnOnce(warning: string): void {
    this.#warn?.(warning);
    this.#warn = undefined;
  }
}

function isObject(value: unknown): boolean {
  return typeof value === 'object' && value !== null;
}
