import type { Liquid, Template as Node } from 'liquidjs';
import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import type { RecordTable } from '../../records/records.js';
import { lazy, once } from '../../support/lazy.js';
import { failure } from '../../support/thrown.js';
import type { Value } from '../../support/values.js';
import { ADVICE, type Finding, readsSecret, unsafePrints } from './template-safety.js';

/** What a template sees. */
export interface Scene {
  /** The value that the service is to run with. */
  record(name: string): Value | undefined;
  /** Whether each host that has a state is up. */
  hosts(): ReadonlyMap<string, boolean>;
  draining(): boolean;
}

const RENDER_TIMEOUT_MS = 5000;
const PLAIN_WORD = /^[\w.:@/+-]+$/;

/** A Liquid template that has been shown to print no text that could add a directive. */
export class Template {
  readonly #engine = createEngine();
  readonly #nodes: Node[];
  readonly mayShowSecret: boolean;

  /** Free text that is printed unquoted, and is therefore held to one plain word. */
  readonly #barePrints: Finding[];

  /**
   * @param isChecked whether a check command vets the result. Only then may free text be printed bare.
   * @throws an error that names the place of each mistake
   */
  constructor(
    private readonly file: string,
    readonly source: string,
    private readonly records: RecordTable,
    isChecked: boolean,
  ) {
    try {
      this.#nodes = this.#engine.parse(source);
    } catch (error) {
      throw failure(`Cannot read the template ${file}`, error);
    }
    const findings = unsafePrints(this.#nodes, records);
    this.#barePrints = findings.filter(({ bareRecord }) => isChecked && bareRecord);
    const mistakes = findings.filter((finding) => !this.#barePrints.includes(finding));
    this.mayShowSecret = readsSecret(this.#nodes, records);
    if (mistakes.length > 0)
      throw new Error(mistakes.map(({ place, message }) => `${file}:${place}: ${message}`).join('\n'));
  }

  get warnings(): string[] {
    return this.#barePrints.map(
      ({ place, bareRecord }) =>
        `${this.file}:${place}: ${bareRecord} is printed unquoted, so it takes only a plain word. ${ADVICE}`,
    );
  }

  render(scene: Scene): string {
    this.#refuseFreeText(scene);
    try {
      return this.#render(scene);
    } catch (error) {
      throw failure(`Cannot render ${this.file}`, error);
    }
  }

  /** For showing only, with values that need not be safe. Undefined if the template cannot work with them. */
  preview(scene: Scene): string | undefined {
    try {
      return this.#render(scene);
    } catch {
      return undefined;
    }
  }

  /** The scene is asked only for what the template reads, which tells what the file depends on. */
  #render(scene: Scene): string {
    const hosts = once(scene.hosts);
    const scope = {
      records: view(() => this.records.entries.keys(), scene.record),
      // A host that nobody has marked is up.
      hosts: view(
        () => hosts().keys(),
        (name) => ({ up: hosts().get(name) ?? true }),
      ),
      get draining(): boolean {
        return scene.draining();
      },
    };
    return this.#engine.renderSync(this.#nodes, scope);
  }

  /** A default is the author's own text, and so is trusted as the template is. */
  #refuseFreeText(scene: Scene): void {
    const problems = this.#barePrints.flatMap(({ place, bareRecord: name = '' }) => {
      const value = String(scene.record(name));
      if (PLAIN_WORD.test(value) || value === this.records.entries.get(name)?.definition.default) return [];
      const message = `${name}: the value must be one word of letters, digits and . : @ / + _ -, since ${this.file}:${place} prints it unquoted.`;
      return [{ code: ProblemCode.ValueRefused, message }];
    });
    if (problems.length > 0) throw new ExecutionError(problems);
  }
}

function createEngine(): Liquid {
  const options = { strictVariables: true, strictFilters: true, renderLimit: RENDER_TIMEOUT_MS };
  const engine = new (lazy.liquid().Liquid)(options);
  engine.registerFilter('quote', quote);
  // Text from other files could not be checked.
  for (const tag of ['include', 'render', 'layout']) delete engine.tags[tag];
  return engine;
}

/** In double quotes, with backslashes, quotes and control characters escaped as in JSON. */
function quote(value: unknown): string {
  return JSON.stringify(String(value));
}

/** An object that looks each key up when asked, so that rendering costs what the template reads. */
function view(keys: () => Iterable<string>, get: (key: string) => unknown): object {
  // Liquid probes every object for these.
  const isProbe = (key: string | symbol): key is symbol =>
    typeof key === 'symbol' || key in {} || /^(toLiquid|then|next|throw|return|toJSON)$/.test(key);
  return new Proxy(
    {},
    {
      ownKeys: () => [...keys()],
      get: (target, key) => (isProbe(key) ? Reflect.get(target, key) : get(key)),
      getOwnPropertyDescriptor(_target, key) {
        const value = isProbe(key) ? undefined : get(key);
        return value === undefined ? undefined : { value, enumerable: true, configurable: true };
      },
    },
  );
}
