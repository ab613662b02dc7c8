// Brings a JSON Schema of draft 7, 2019-09 or 2020-12 into the one form that the rest of the code reads.
import { lazy } from '../../support/lazy.js';
import { isMap } from '../../support/values.js';
import type { Schema } from '../openrpc.js';
import { follow, fragmentsOf, subschemasOf } from './traverse.js';

const DEEPEST = 200;
/** The base of a schema that has no `$id`. */
const NO_ID = 'schema://root/';
const DRAFT_7 = 'http://json-schema.org/draft-07/schema';
const REFERENCES = ['$ref', '$dynamicRef', '$recursiveRef'];
const NAMES = ['$schema', '$id', '$anchor', '$dynamicAnchor', '$recursiveAnchor'];

interface Place {
  base: string;
  path: string;
}

/**
 * A copy in which each reference is a `$ref` with a pointer from the root, no `$id` moves that root,
 * and tuples are spelt as in draft 7.
 *
 * @throws if it is no schema, or refers to one that it does not hold
 */
export function normalize(given: unknown): Schema {
  if (typeof given === 'boolean') return given ? {} : { not: {} };
  const root = copyJson(given, '#', 0) as Schema;
  const index = new Index(root);
  const targets = new Map<Schema, unknown[]>();
  for (const [schema, place] of index.places) {
    const keywords = REFERENCES.filter((keyword) => keyword in schema);
    targets.set(
      schema,
      keywords.map((keyword) => index.resolve(keyword, String(schema[keyword]), place)),
    );
  }
  for (const schema of targets.keys()) respell(schema);
  const fragments = fragmentsOf(root);
  for (const [schema, referred] of targets) {
    for (const target of referred) {
      if (isMap(target) && !schema.$ref) schema.$ref = fragments.get(target);
      else addRule(schema, isMap(target) ? { $ref: fragments.get(target) } : target);
    }
  }
  return root;
}

function respell(schema: Schema): void {
  for (const keyword of [...NAMES, ...REFERENCES]) delete schema[keyword];
  if (schema.prefixItems) {
    if (schema.items !== undefined) schema.additionalItems = schema.items;
    schema.items = schema.prefixItems as Schema;
    delete schema.prefixItems;
  }
  // The drafts allow an empty choice, and ajv does not.
  if (Array.isArray(schema.enum) && schema.enum.length === 0) {
    delete schema.enum;
    addRule(schema, false);
  }
}

function addRule(schema: Schema, rule: unknown): void {
  schema.allOf = [schema.allOf ?? [], rule].flat();
}

function copyJson(value: unknown, path: string, depth: number): unknown {
  if (depth > DEEPEST) throw new Error('it holds itself. Use $ref for recursion.');
  if (value === null || ['string', 'number', 'boolean'].includes(typeof value)) return value;
  if (Array.isArray(value)) return value.map((item, at) => copyJson(item, `${path}/${at}`, depth + 1));
  if (!isMap(value) || Object.getPrototypeOf(Object.getPrototypeOf(value) ?? Object.prototype) !== null) {
    const hint = '~standard' in Object(value) ? ' Convert it, as z.toJSONSchema does for Zod.' : '';
    throw new Error(`${path} is not JSON.${hint}`);
  }
  const entries = Object.entries(value).filter(([, inner]) => inner !== undefined);
  return Object.fromEntries(entries.map(([key, inner]) => [key, copyJson(inner, `${path}/${key}`, depth + 1)]));
}

/** Where each subschema lies, and which URIs name it. */
class Index {
  readonly places = new Map<Schema, Place>();
  readonly #named = new Map<string, Schema[]>();

  constructor(private readonly root: Schema) {
    this.#name(NO_ID, root);
    this.#add(root, { base: NO_ID, path: '#' });
  }

  resolve(keyword: string, reference: string, { base, path }: Place): unknown {
    const [uri = '', fragment = ''] = URL.canParse(reference, base) ? new URL(reference, base).href.split('#') : [];
    if (uri === DRAFT_7 && !this.#named.has(uri)) this.#addDraft7();
    const isPointer = fragment === '' || fragment.startsWith('/');
    const named = this.#nearest(isPointer ? uri : `${uri}#${fragment}`, path);
    const target = isPointer ? follow(named, fragment) : named;
    if (target === undefined) throw new Error(`${path} refers to ${reference}, which the schema does not hold.`);
    // A pointer may lead under a keyword that we do not know.
    this.#add(target, { base: uri, path: reference });
    if (keyword === '$recursiveRef' && named?.$recursiveAnchor && this.root.$recursiveAnchor) return this.root;
    return keyword === '$dynamicRef' && named?.$dynamicAnchor === fragment ? this.#outermost(fragment, path) : target;
  }

  #add(schema: unknown, { base: outerBase, path }: Place): void {
    if (typeof schema === 'boolean' || this.places.has(schema as Schema)) return;
    if (!isMap(schema)) throw new Error(`${path} must be a schema, such as {type: 'string'}.`);
    const [base = outerBase, idFragment] = schema.$id ? new URL(String(schema.$id), outerBase).href.split('#') : [];
    if (schema.$id && (!idFragment || base !== outerBase)) this.#name(base, schema);
    for (const anchor of [idFragment, schema.$anchor, schema.$dynamicAnchor]) {
      if (anchor) this.#name(`${base}#${anchor}`, schema);
    }
    this.places.set(schema, { base, path });
    for (const [step, inner] of subschemasOf(schema)) this.#add(inner, { base, path: `${path}/${step}` });
  }

  #name(uri: string, schema: Schema): void {
    this.#named.set(uri, [...(this.#named.get(uri) ?? []), schema]);
  }

  /** TypeBox repeats an `$id` wherever a type is used again. */
  #nearest(uri: string, path: string): Schema | undefined {
    const shared = (schema: Schema): number => {
      const own = `${this.places.get(schema)?.path}/`;
      return `${path}/`.split('').findIndex((letter, at) => letter !== own[at]) >>> 0;
    };
    return this.#named.get(uri)?.toSorted((a, b) => shared(b) - shared(a))[0];
  }

  /** The target of a `$dynamicRef`, where it is the same for all data. */
  #outermost(anchor: string, path: string): Schema | undefined {
    const all = [...this.places].filter(([schema]) => schema.$dynamicAnchor === anchor);
    const rootBase = this.places.get(this.root)?.base;
    const [target] = all.find(([, { base }]) => base === rootBase || all.length === 1) ?? [];
    if (!target) throw new Error(`${path} has a $dynamicRef with several possible targets, which is not supported.`);
    return target;
  }

  /** Without its defaults, which would be written into the schema that a caller sends. */
  #addDraft7(): void {
    const draft7 = JSON.parse(JSON.stringify(lazy.draft7(), (key, value) => (key === 'default' ? undefined : value)));
    this.root.definitions = { ...(this.root.definitions as Schema), 'draft-07': draft7 };
    this.#add(draft7, { base: DRAFT_7, path: '#/definitions/draft-07' });
  }
}
