// Builds values from js-yaml's events. Its own loader would change `1.10` and `007` without a word,
// follow aliases without bound and forget where each key stood.

import type { AliasEvent, Event, MappingEvent, ScalarEvent, SequenceEvent } from 'js-yaml';
import { lazy } from '../support/lazy.js';
import { booleanFrom, isMap, numberFrom, scalarFrom, setOwn } from '../support/values.js';
import { commentError, refuseCommentedJson } from './json-comments.js';
import { DEFAULT_LIMITS } from './limits.js';
import { placeAt, TextError, type TextLimits, tooDeep, tooManyValues } from './text.js';

type NodeEvent = ScalarEvent | SequenceEvent | MappingEvent | AliasEvent;

/** Where an entry of a map or a list stands: the offset of its key, and the event of its value. */
export interface Source {
  offset: number;
  value: NodeEvent;
}

export type Sources = WeakMap<object, Map<string, Source>>;

interface ReadOptions {
  limits?: TextLimits;
  /** The sender meant JSON: numbers are numbers, the last of two keys wins, and a bare word is refused. */
  json?: boolean;
  /** Filled in, for each map and list, when the caller will need to point at their entries. */
  sources?: Sources;
}

/**
 * Reads every document. A plain scalar becomes a number or a boolean only if that prints back as it
 * was typed; all others stay text, for a schema to convert.
 *
 * @throws TextError
 */
export function readYaml(text: string, options: ReadOptions = {}): unknown[] {
  const limits = options.limits ?? DEFAULT_LIMITS;
  return new Builder(text, parse(text, limits), limits, options).documents();
}

function parse(text: string, limits: TextLimits): Event[] {
  const yaml = lazy.yaml();
  // An event takes a hundred bytes, so the marks that can start a value are counted before any is made.
  if (text.length > limits.maxValues) {
    const mark = /[,[{]|[-:?]\s/g;
    for (let count = 0; mark.test(text); count++) if (count > 2 * limits.maxValues) throw tooManyValues(limits);
  }
  refuseCommentedJson(text);
  try {
    return yaml.parseEvents(text, { maxDepth: limits.maxDepth + 3 });
  } catch (error) {
    if (!(error instanceof yaml.YAMLException)) throw new TextError('The text is not valid YAML');
    if (error.reason.includes('maxDepth')) throw tooDeep(limits);
    // After a colon or in quotes, a reason repeats what was typed.
    const reason = error.reason.replace(/(: | ").+/s, '');
    throw new TextError(`Syntax error: ${reason}`, error.mark && placeAt(text, error.mark.position));
  }
}

export const NO_SPACE_AFTER_COLON = 'A key has no value: put a colon and a space after each key, as in {a: 1, b: 2}';

/** In plain text within JSON that is itself within YAML, a comment and the quoted text on the next line. */
const SWALLOWED_COMMENT = /(?<!\S)\/\/(?:(?! \/\/).)*\r?\n\s*"/;
const NULL = /^(?:~|null|Null|NULL|)$/;
const JSON_NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?$/;
const STANDARD_TAG = /^(?:!!|!<tag:yaml\.org,2002:)(\w+)>?$/;

/** What an alias repeats: its value, how many values that holds and how deep they go. */
interface Anchor {
  value: unknown;
  size: number;
  height: number;
}

class Builder {
  readonly #yaml = lazy.yaml();
  /** An anchor whose value is still being read is null. */
  readonly #anchors = new Map<string, Anchor | null>();
  #next = 0;
  #size = 0;
  #deepest = 0;
  #offset = 0;

  constructor(
    private readonly text: string,
    private readonly events: Event[],
    private readonly limits: TextLimits,
    private readonly options: ReadOptions,
  ) {}

  documents(): unknown[] {
    const documents: unknown[] = [];
    while (this.#next++ < this.events.length) {
      this.#anchors.clear();
      const root = this.#take();
      documents.push(root ? this.#node(root, 0) : null);
      if (root) this.#take();
    }
    return documents;
  }

  /** The next node, or undefined at the end of the collection or document. */
  #take(): NodeEvent | undefined {
    const event = this.events[this.#next++];
    if (!event || event.type === this.#yaml.EVENT_POP) return undefined;
    const node = event as NodeEvent;
    const offset = 'valueStart' in node ? node.valueStart : 'start' in node ? node.start : node.anchorStart;
    if (offset >= 0) this.#offset = offset;
    return node;
  }

  #node(event: NodeEvent, depth: number): unknown {
    if (event.type === this.#yaml.EVENT_ALIAS) return this.#alias(event, depth);
    if (event.anchorStart < 0) return this.#value(event, depth);
    const name = this.text.slice(event.anchorStart, event.anchorEnd);
    const [size, deepest] = [this.#size, this.#deepest];
    this.#anchors.set(name, null);
    this.#deepest = depth;
    const value = this.#value(event, depth);
    this.#anchors.set(name, { value, size: this.#size - size, height: this.#deepest - depth });
    this.#deepest = Math.max(deepest, this.#deepest);
    return value;
  }

  #alias(event: AliasEvent, depth: number): unknown {
    const anchor = this.#anchors.get(this.text.slice(event.anchorStart, event.anchorEnd));
    if (anchor === undefined) throw this.#error('An alias has no anchor (quote text that starts with *)');
    if (anchor === null) throw this.#error('An alias repeats the value that holds it, without end', true);
    this.#count(anchor.size, depth + anchor.height);
    return copy(anchor.value, this.options.sources);
  }

  #value(event: Exclude<NodeEvent, AliasEvent>, depth: number): unknown {
    if (event.type === this.#yaml.EVENT_SCALAR) {
      this.#count(1 + this.#weight(event), depth);
      return this.#scalar(event);
    }
    this.#count(1, depth + 1);
    const isList = event.type === this.#yaml.EVENT_SEQUENCE;
    if (event.tagStart >= 0 && this.#tag(event) !== (isList ? 'seq' : 'map')) throw this.#unknownTag();
    return isList ? this.#list(depth + 1) : this.#map(depth + 1);
  }

  /** Long text counts as many values, or an alias could repeat megabytes for free. */
  #weight(event: ScalarEvent): number {
    return (event.valueEnd - event.valueStart) >> 6;
  }

  #count(values: number, depth: number): void {
    this.#size += values;
    if (depth > this.#deepest) this.#deepest = depth;
    if (depth > this.limits.maxDepth) throw tooDeep(this.limits);
    if (this.#size > this.limits.maxValues) throw tooManyValues(this.limits);
  }

  #list(depth: number): unknown[] {
    const list: unknown[] = [];
    const sources = this.#sourcesOf(list);
    for (let item = this.#take(); item; item = this.#take()) {
      sources?.set(String(list.length), { offset: this.#offset, value: item });
      list.push(this.#node(item, depth));
    }
    return list;
  }

  #map(depth: number): Record<string, unknown> {
    const map: Record<string, unknown> = {};
    const sources = this.#sourcesOf(map);
    const merged: unknown[] = [];
    for (let event = this.#take(); event; event = this.#take()) {
      const offset = this.#offset;
      const key = this.#key(event, depth);
      if (!this.options.json && Object.hasOwn(map, key)) throw this.#error(`The key ${key} is given twice`);
      const value = this.#take() as NodeEvent;
      if (this.#holdsItsValue(event, value)) throw new TextError(NO_SPACE_AFTER_COLON, placeAt(this.text, offset));
      if (key === '<<' && this.#isPlain(event)) {
        merged.push(this.#node(value, depth));
      } else {
        sources?.set(key, { offset, value });
        setOwn(map, key, this.#node(value, depth));
      }
    }
    for (const base of merged.flat()) this.#merge(base, map);
    return map;
  }

  /** To YAML, `{a:1}` and `{a=1}` have one key and no value. */
  #holdsItsValue(key: NodeEvent, value: NodeEvent): boolean {
    if (!('valueStart' in value && value.valueStart < 0 && 'valueStart' in key && this.#isPlain(key))) return false;
    const colon = /\s*:/y;
    colon.lastIndex = key.valueEnd;
    return /:|=[^=]/.test(this.#textOf(key)) && !colon.test(this.text);
  }

  #merge(base: unknown, map: Record<string, unknown>): void {
    if (!isMap(base)) throw this.#error('<< merges a map or a list of maps, and nothing else');
    for (const key of Object.keys(base).filter((name) => !Object.hasOwn(map, name))) {
      setOwn(map, key, base[key]);
      const source = this.options.sources?.get(base)?.get(key);
      if (source) this.options.sources?.get(map)?.set(key, source);
    }
  }

  #key(event: NodeEvent, depth: number): string {
    if (this.options.json && this.#isPlain(event)) throw this.#error('A JSON key needs double quotes');
    if (event.type === this.#yaml.EVENT_SCALAR && event.anchorStart < 0) {
      this.#count(this.#weight(event), depth);
      return this.#textOf(event);
    }
    const key = this.#node(event, depth);
    if (typeof key === 'object') throw this.#error('A key must be text');
    return String(key);
  }

  #scalar(event: ScalarEvent): unknown {
    const text = this.#textOf(event);
    if (event.tagStart >= 0) return this.#tagged(this.#tag(event), text);
    if (event.style !== this.#yaml.SCALAR_STYLE_PLAIN) return text;
    if (text === 'true' || text === 'false') return text === 'true';
    if (this.options.json) return this.#jsonWord(text);
    if (text.length <= 4 && NULL.test(text)) return null;
    return scalarFrom(text);
  }

  #jsonWord(text: string): unknown {
    if (text === 'null' || text === '~') return null;
    if (JSON_NUMBER.test(text)) return Number(text);
    throw this.#error(text ? 'A bare word is no JSON value (text needs double quotes)' : 'A key has no value');
  }

  #tagged(tag: string | undefined, text: string): unknown {
    if (tag === 'str') return text;
    if (tag === 'null') return null;
    if (tag === 'bool') return booleanFrom(text) ?? text;
    if (tag === 'float') return numberFrom(text) ?? text;
    if (tag === 'int') return Number.isSafeInteger(numberFrom(text)) ? Number(text) : text;
    throw this.#unknownTag();
  }

  #textOf(event: ScalarEvent): string {
    if (event.valueStart < 0) return '';
    const text = this.#yaml.getScalarValue(this.text, event);
    if (this.#isPlain(event) && text.includes('//')) {
      const at = this.text.slice(event.valueStart, event.valueEnd).search(SWALLOWED_COMMENT);
      if (at >= 0) throw commentError(this.text, event.valueStart + at);
    }
    return text;
  }

  #isPlain(event: NodeEvent): boolean {
    return event.type === this.#yaml.EVENT_SCALAR && event.style === this.#yaml.SCALAR_STYLE_PLAIN;
  }

  #tag(event: { tagStart: number; tagEnd: number }): string | undefined {
    this.#offset = event.tagStart;
    return STANDARD_TAG.exec(this.text.slice(event.tagStart, event.tagEnd))?.[1];
  }

  #sourcesOf(collection: object): Map<string, Source> | undefined {
    return this.options.sources?.set(collection, new Map()).get(collection);
  }

  #unknownTag(): TextError {
    return this.#error('A tag names a type that JSON lacks (quote text that starts with !)');
  }

  #error(reason: string, overLimit = false): TextError {
    return new TextError(reason, placeAt(this.text, this.#offset), overLimit);
  }
}

/** Each use of an anchor gets a value of its own, so that converting one for a schema leaves the others alone. */
function copy(value: unknown, sources?: Sources): unknown {
  if (typeof value !== 'object' || value === null) return value;
  const copied = Array.isArray(value)
    ? value.map((item) => copy(item, sources))
    : Object.fromEntries(Object.entries(value).map(([key, item]) => [key, copy(item, sources)]));
  const known = sources?.get(value);
  if (known) sources?.set(copied, known);
  return copied;
}
