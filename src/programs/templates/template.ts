// templates/ renders managed files with Liquid, and keeps a caller's text from adding a directive to them.
import type { LiquidError, Template as Node } from 'liquidjs';
import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import type { RecordTable } from '../../records/records.js';
import { once } from '../../support/lazy.js';
import { messageOf, orUndefined, wrapError } from '../../support/thrown.js';
import type { Value } from '../../support/values.js';
import type { Language } from '../options.js';
import { createEngine, type PrintHook, renderTainted } from './engine.js';
import { isPlainlyUnsafe, quoteFilter, writeQuotes } from './quoting.js';
import {
  ADVICE,
  durationsPrintedBare,
  endsWithQuote,
  itemsPrintedBare,
  numbersTestedBare,
  placeOf,
  quotesWithNoLanguage,
  readsSecret,
  renderAdvice,
  type TemplateProblem,
  unsafePrints,
} from './safety.js';
import { PLAIN_WORD, TaintedText } from './taint.js';
import { RemainderError } from './units.js';
import { taintedValue } from './values.js';

/** What a template sees. */
export interface TemplateScope {
  /** The value that the service is to run with. */
  record(name: string): Value | undefined;
  /** Whether each host that has a state is up. */
  hosts(): ReadonlyMap<string, boolean>;
  draining(): boolean;
}

interface Output {
  text: string;
  /** The hosts that were looked up by name. A loop over `hosts` looks none up. */
  hostNames: string[];
}

interface Rendered extends Output {
  /** Each piece of the text that came from a secret, in the form in which it was printed. */
  secrets: string[];
}

/** A Liquid template that prints no text that could add a directive. */
export class Template {
  readonly #engine = createEngine();
  readonly #nodes: Node[];
  readonly mayShowSecret: boolean;
  /** The records that the latest rendering has read, as the template sees them. */
  #read = new Map<string, unknown>();

  /** Free text that is printed unquoted, and is therefore held to one plain word. */
  readonly #barePrints: TemplateProblem[];

  /**
   * @param check the command that vets the result. Only with one may free text be printed bare.
   * @throws an error that names the place of each problem
   */
  constructor(
    private readonly file: string,
    readonly source: string,
    private readonly records: RecordTable,
    private readonly check: readonly string[] | undefined,
    private readonly language?: Language,
  ) {
    const sourceOf = (value: unknown): string => this.#recordHolding(value) ?? 'A value';
    if (language) this.#engine.registerFilter('quote', quoteFilter(language, sourceOf));
    try {
      this.#nodes = this.#engine.parse(source);
    } catch (error) {
      throw wrapError(`Cannot read the template ${file}`, error);
    }
    const prints = unsafePrints(this.#nodes, records);
    this.#barePrints = prints.filter(({ bareRecord }) => check && bareRecord);
    const problems = prints.filter((print) => !this.#barePrints.includes(print));
    this.mayShowSecret = readsSecret(this.#nodes, records);
    if (problems.length > 0)
      throw new Error(problems.map(({ place, message }) => `${file}:${place}: ${message}`).join('\n'));
  }

  get warnings(): string[] {
    const barePrints = this.#barePrints.map(({ place, bareRecord }) => ({
      place,
      message: `${bareRecord} is printed unquoted, so it takes only a plain word. ${ADVICE}`,
    }));
    return [
      ...barePrints,
      ...(this.language ? [] : quotesWithNoLanguage(this.#nodes, this.records, Boolean(this.check))),
      ...itemsPrintedBare(this.#nodes, this.records),
      ...numbersTestedBare(this.#nodes, this.records),
      ...durationsPrintedBare(this.#nodes, this.records),
    ].map(({ place, message }) => `${this.file}:${place}: ${message}`);
  }

  /**
   * @param masked the same scope with masks in place of secrets
   * @throws ExecutionError if a value cannot be printed safely
   */
  render(scope: TemplateScope, masked = scope): Rendered {
    this.#refuseFreeText(scope);
    const unsafe = new Map<string, { place: string; advice: string }>();
    const secrets: string[] = [];
    const quoted: { text: string; source: string; node: Node }[] = [];
    const onPrint: PrintHook = ({ text, taint, node, isCaptured }) => {
      if (!this.language && endsWithQuote(node)) quoted.push({ text, source: taint.source, node });
      if (taint.isSecret) secrets.push(text.replace(/^"(.*)"$/s, '$1'));
      if (taint.level !== 'free') return taint;
      if (this.#barePrints.some((print) => print.node === node)) return { ...taint, level: 'bound' };
      if (!isCaptured && !unsafe.has(taint.source))
        unsafe.set(taint.source, { place: placeOf(node), advice: renderAdvice(taint.unanchoredPattern) });
      return taint;
    };
    let output: Output;
    try {
      output = this.#render(scope, onPrint);
    } catch (error) {
      throw error instanceof ExecutionError ? error : this.#renderError(error, masked);
    }
    for (const { text, source, node } of quoted) {
      if (this.check && isPlainlyUnsafe(text, output.text, this.check.join(' ')))
        unsafe.set(source, { place: placeOf(node), advice: 'Give the file a "language", so that quote can write it.' });
    }
    if (unsafe.size === 0) return { ...this.#withQuotes(output, secrets), secrets };
    throw new ExecutionError(
      [...unsafe].map(([name, { place, advice }]) => ({
        code: ProblemCode.ValueRefused,
        message: `${name}: ${this.file}:${place} would print text from it that could add a directive. ${advice}`,
      })),
    );
  }

  /** For showing only, with values that need not be safe. Undefined if the template cannot work with them. */
  preview(scope: TemplateScope): Output | undefined {
    return orUndefined(() => this.#withQuotes(this.#render(scope, ({ taint }) => taint)));
  }

  #withQuotes(output: Output, secrets?: string[]): Output {
    return this.language ? { ...output, text: writeQuotes(output.text, this.language, this.file, secrets) } : output;
  }

  /** The scope is asked only for what the template reads, which tells what the file depends on. */
  #render(scope: TemplateScope, onPrint: PrintHook): Output {
    const hosts = once(scope.hosts);
    const hostNames = new Set<string>();
    const read = new Map<string, unknown>();
    this.#read = read;
    const record = (name: string): unknown => {
      const definition = this.records.entries.get(name)?.definition;
      if (definition && !read.has(name)) read.set(name, taintedValue(scope.record(name), definition));
      return read.get(name);
    };
    const variables = {
      records: view(() => this.records.entries.keys(), record),
      // A host that nobody has marked is up. `hosts.size` is left to Liquid, which counts the keys.
      hosts: view(
        () => [...hosts().keys()].map((name) => new TaintedText(name, { source: `host ${name}`, level: 'bound' })),
        (name) => (name === 'size' && !hosts().has(name) ? undefined : { up: hosts().get(name) ?? true }),
        hostNames,
      ),
      get draining(): boolean {
        return scope.draining();
      },
    };
    try {
      const text = renderTainted(this.#engine, this.#nodes, variables, onPrint);
      return { text, hostNames: [...hostNames] };
    } catch (error) {
      throw this.#remainderError(error) ?? error;
    }
  }

  /** Liquid's message may quote what a filter made of a secret, so it is shown only if masks lead to the same one. */
  #renderError(error: unknown, masked: TemplateScope): Error {
    try {
      this.#render(masked, ({ taint }) => taint);
    } catch (withMasks) {
      if (messageOf(withMasks) === messageOf(error)) return wrapError(`Cannot render ${this.file}`, withMasks);
    }
    const { token } = error as LiquidError;
    const place = token ? `:${placeOf({ token })}` : '';
    return new Error(`Cannot render ${this.file}${place}: the cause is not shown, since it may quote a secret.`);
  }

  /** A number or a choice carries no taint, so its record is the last one read that holds it. */
  #recordHolding(value: unknown): string | undefined {
    const names = [...this.#read.keys()].reverse();
    return names.find((name) => this.#read.get(name) === value) ?? names[0];
  }

  #remainderError(error: unknown): ExecutionError | undefined {
    const { originalError: cause, token } = error as LiquidError;
    if (!(cause instanceof RemainderError)) return undefined;
    const name = this.#recordHolding(cause.amount);
    if (name === undefined) return undefined;
    const message = `${name}: ${this.file}:${placeOf({ token })} prints it in the unit "${cause.unit}", so it must be a whole number of those.`;
    return new ExecutionError(ProblemCode.ValueRefused, message);
  }

  /** A default is the author's own text, and so is trusted as the template is. */
  #refuseFreeText(scope: TemplateScope): void {
    const problems = this.#barePrints.flatMap(({ place, bareRecord: name = '' }) => {
      const value = String(scope.record(name));
      if (PLAIN_WORD.test(value) || value === this.records.entries.get(name)?.definition.default) return [];
      const message = `${name}: the value must be one word of letters, digits and . : @ / + _ -, since ${this.file}:${place} prints it unquoted.`;
      return [{ code: ProblemCode.ValueRefused, message }];
    });
    if (problems.length > 0) throw new ExecutionError(problems);
  }
}

/**
 * An object that looks each key up when asked, so that rendering costs what the template reads.
 * @param lookedUp gains each key that is read by name
 */
function view(
  keys: () => Iterable<string | TaintedText>,
  get: (key: string) => unknown,
  lookedUp?: Set<string>,
): object {
  // Liquid probes every object for these.
  const isProbe = (key: string | symbol): key is symbol =>
    typeof key === 'symbol' || key in {} || /^(toLiquid|then|next|throw|return|toJSON)$/.test(key);
  const pairs = () => [...keys()].map((key) => [key, get(String(key))]).values();
  return new Proxy(
    { [Symbol.iterator]: pairs },
    {
      ownKeys: () => [...keys()].map(String),
      get(target, key) {
        if (isProbe(key)) return Reflect.get(target, key);
        const value = get(key);
        if (value !== undefined) lookedUp?.add(key);
        return value;
      },
      getOwnPropertyDescriptor(_target, key) {
        const value = isProbe(key) ? undefined : get(key);
        return value === undefined ? undefined : { value, enumerable: true, configurable: true };
      },
    },
  );
}
