// Lists and maps: reads them from data or from text, converts and checks their items, and freezes them.

import { readCommaList } from '../protocol/comma-list.js';
import { SchemaChecker } from '../protocol/schema/checker.js';
import { refuseSlips } from '../protocol/schema/keywords.js';
import { normalize } from '../protocol/schema/normalize.js';
import type { SchemaProblem } from '../protocol/schema/problems.js';
import { isStandard, jsonSchemaOf } from '../protocol/schema/standard.js';
import { movedTo, outline } from '../protocol/schema/traverse.js';
import { TextError } from '../protocol/text.js';
import { NO_SPACE_AFTER_COLON, readYaml } from '../protocol/yaml-reader.js';
import { LoadError } from '../support/load.js';
import { messageOf, orUndefined } from '../support/thrown.js';
import { isMap, setOwn, textFrom, type Value } from '../support/values.js';
import { translatePatterns, wholeMatch } from './pattern.js';
import { validateItems } from './standard-items.js';
import { type ItemProblem, ValueProblem } from './value-problem.js';

const DEEPEST = 32;
const MOST_BAD_KEYS = 100;
const EXAMPLES = { list: '[a, b]', map: '{a: 1, b: 2}' };

interface CollectionOptions {
  items?: unknown;
  keyPattern?: string | RegExp | undefined;
  secret?: boolean | undefined;
}

export class CollectionType {
  readonly #checker: SchemaChecker | undefined;
  readonly keys: RegExp | undefined;
  /** The schema of an item, with its patterns as they are checked. */
  readonly items: unknown;

  /** @throws TypeError */
  constructor(
    name: string,
    readonly type: 'list' | 'map',
    private readonly options: CollectionOptions,
  ) {
    const { keyPattern } = options;
    const items = isStandard(options.items) ? jsonSchemaOf(options.items, 'input') : options.items;
    this.keys = keyPattern === undefined ? undefined : wholeMatch(name, keyPattern);
    if (items === undefined) return;
    try {
      if (!isStandard(options.items)) refuseSlips(normalize(items));
      const item = normalize(translatePatterns(items));
      this.items = item;
      const keyword = type === 'list' ? 'items' : 'additionalProperties';
      this.#checker = new SchemaChecker({ [keyword]: movedTo(`#/${keyword}`, item) });
    } catch (error) {
      if (error instanceof LoadError) throw error;
      throw new TypeError(`${name}: items must be a JSON Schema: ${messageOf(error)}`);
    }
  }

  parse(given: unknown): Value | ValueProblem {
    const data = this.#commaList(given) ?? (typeof given === 'string' ? readData(given) : given);
    if (data instanceof ValueProblem) return data;
    if (this.type === 'list' ? !Array.isArray(data) : !isMap(data)) {
      return new ValueProblem(`must be a ${this.type}, such as ${EXAMPLES[this.type]}.`);
    }
    let value: object;
    try {
      // With no prototype, a key that is not there, such as `constructor`, gives undefined.
      value = copy(data, 0, Object.create(null)) as object;
    } catch (error) {
      return new ValueProblem(messageOf(error));
    }
    const [first, ...others] = this.#checkItems(value);
    if (first) return new ValueProblem(`at ${first.path} ${first.reason}`, [first, ...others]);
    return freeze(value) as Value;
  }

  /**
   * One item, converted as it would be within the whole if it fits. On a command line it is text whatever its type.
   * Text that fits as it is stays text, and with no schema only brackets make a list or a map of it. Gives a
   * `ValueProblem` for a map that lacks its spaces.
   */
  itemFrom(given: unknown): unknown {
    const data = typeof given === 'string' ? readData(given) : given;
    const isUnreadable = data instanceof ValueProblem && !data.reason.includes(NO_SPACE_AFTER_COLON);
    const isBracketed = typeof given !== 'string' || (/^[[{]/.test(given) && !isUnreadable);
    if (!this.#checker) return isBracketed || (typeof data !== 'object' && String(data) === given) ? data : given;
    for (const item of data instanceof ValueProblem ? [given] : [given, data]) {
      const whole = structuredClone(this.type === 'list' ? [item] : { item });
      if (!this.#checker.check(whole, '')) return Object.values(whole)[0];
    }
    return isBracketed ? data : given;
  }

  /** A file or a client may have made a number or a boolean of a lone item. */
  #commaList(given: unknown): unknown[] | undefined {
    const text = this.type === 'list' ? textFrom(given) : undefined;
    if (text === undefined) return undefined;
    const types = [isMap(this.items) ? outline(this.items).type : undefined].flat();
    return types.every((type) => type === 'object' || type === 'array') ? undefined : readCommaList(text);
  }

  #checkSchema(value: object): SchemaProblem[] {
    const { items } = this.options;
    const problems = this.#checker?.check(value, '');
    if (problems || !isStandard(items)) return problems ?? [];
    const itemProblems = validateItems(items, value, (item) => copy(item, 1));
    // Templates trust the JSON Schema, so it must hold for the output too.
    return itemProblems.length > 0 ? itemProblems : (this.#checker?.check(value, '') ?? []);
  }

  #checkItems(value: object): ItemProblem[] {
    const badKeys = this.keys ? Object.keys(value).filter((key) => !this.keys?.test(key)) : [];
    const problems = [
      ...badKeys
        .slice(0, MOST_BAD_KEYS)
        .map((key) => ({ path: [key], reason: `needs a key that matches ${this.options.keyPattern} as a whole.` })),
      ...this.#checkSchema(value),
    ];
    return problems.map(({ path, reason }) => ({ path: this.#writePath(value, path), reason }));
  }

  #writePath(value: unknown, path: string[]): string {
    let text = '';
    let at = value;
    for (const step of path) {
      // A secret's keys are part of it.
      if (!Array.isArray(at) && this.options.secret) return text || '[…]';
      text += `[${Array.isArray(at) ? step : JSON.stringify(step)}]`;
      at = (at as Record<string, unknown> | undefined)?.[step];
    }
    return text;
  }
}

/** What lookups print is JSON, and is read as that. All else is YAML, in which `1.10` stays as it was typed. */
function readData(text: string): unknown {
  const json: unknown = orUndefined(() => JSON.parse(text));
  if (orUndefined(() => JSON.stringify(json)) === text) return json;
  try {
    const [data, second] = readYaml(text);
    return second === undefined ? data : new ValueProblem('must be one YAML document.');
  } catch (error) {
    if (!(error instanceof TextError)) throw error;
    return new ValueProblem(`is neither JSON nor YAML: ${error.message}`);
  }
}

/** Checking converts in place, and the caller's own value must stay as it is. */
function copy(value: unknown, depth: number, map: Record<string, unknown> = {}): unknown {
  if (depth > DEEPEST) throw new Error(`must not be nested more than ${DEEPEST} deep.`);
  if (typeof value === 'string' && /\p{Cs}/u.test(value)) throw new Error('must be well-formed Unicode.');
  if (value === null || typeof value === 'string' || typeof value === 'boolean') return value;
  if (Number.isFinite(value)) return value || 0;
  if (Array.isArray(value)) return Array.from(value, (item) => copy(item, depth + 1));
  if (!isMap(value) || Object.getPrototypeOf(Object.getPrototypeOf(value) ?? Object.prototype) !== null) {
    throw new Error('must hold only what JSON can: text, finite numbers, true, false, null, lists and plain maps.');
  }
  for (const key of Object.keys(value)) {
    if (value[key] !== undefined) setOwn(map, copy(key, depth) as string, copy(value[key], depth + 1));
  }
  return map;
}

function freeze(value: unknown): unknown {
  if (typeof value === 'object' && value !== null) Object.values(Object.freeze(value)).forEach(freeze);
  return value;
}
