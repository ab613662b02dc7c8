// The drafts ignore a keyword that they do not know. We do too, unless it is plainly a slip that would switch a check off.
import { isMap } from '../../support/values.js';
import type { Schema } from '../openrpc.js';
import { APPLICATORS, fragmentsOf, reachable, SCHEMA_MAPS } from './traverse.js';

/** The rules that came after draft 7, and that `normalize` cannot spell in it. */
export const LATER_KEYWORDS: readonly string[] = [
  ...['unevaluatedItems', 'unevaluatedProperties', 'dependentRequired', 'dependentSchemas'],
  ...['minContains', 'maxContains'],
];
const RULES = [
  ...APPLICATORS,
  ...SCHEMA_MAPS,
  ...LATER_KEYWORDS,
  ...['$ref', 'type', 'enum', 'const', 'required', 'default', 'writeOnly', 'pattern', 'multipleOf', 'uniqueItems'],
  ...['minimum', 'maximum', 'exclusiveMinimum', 'exclusiveMaximum', 'minLength', 'maxLength', 'minItems', 'maxItems'],
  ...['minProperties', 'maxProperties'],
];
const NOTE = /^(?:x-|\$|content[A-Z]|(?:title|description|examples?|format|readOnly|deprecated|nullable)$)/;

/** @throws for a misspelt keyword, and for a map of fields that stands where a schema should */
export function refuseSlips(root: Schema): void {
  for (const schema of reachable(root)) {
    const refuse = (problem: string): never => {
      throw new Error(`${fragmentsOf(root).get(schema)} ${problem}`);
    };
    if (schema.$async) refuse('has $async, which is not supported. A Standard Schema may be async.');
    const keys = Object.keys(schema);
    const unknown = keys.filter((key) => !RULES.includes(key) && !NOTE.test(key));
    for (const key of unknown) {
      const meant = RULES.find((rule) => rule.length > 3 && isOneTypoApart(key, rule));
      if (meant) refuse(`has the unknown keyword ${key}. Did you mean ${meant}? Start one of your own with x-.`);
    }
    const [field] = unknown.filter((key) => schema === root || (isMap(schema[key]) && 'type' in schema[key]));
    if (field !== undefined && !keys.some((key) => RULES.includes(key))) {
      refuse(`has no keyword that checks anything. If ${field} is a field, put it under properties.`);
    }
  }
}

/** A letter added, dropped, changed or moved, in any case. */
function isOneTypoApart(a: string, b: string): boolean {
  const shortened = (word: string): string[] => [
    word,
    ...[...word].map((_, at) => word.slice(0, at) + word.slice(at + 1)),
  ];
  const ofB = shortened(b.toLowerCase());
  return shortened(a.toLowerCase()).some((one) => ofB.includes(one));
}
