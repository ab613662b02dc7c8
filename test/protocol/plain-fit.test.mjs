import fc from 'fast-check';
import { expect, test } from 'vitest';
import { load } from '../support/project.mjs';

const { plainFit } = load('./dist/src/protocol/schema/plain-fit.js');
const { SchemaChecker } = load('./dist/src/protocol/schema/checker.js');
const { normalize } = load('./dist/src/protocol/schema/normalize.js');

const key = fc.constantFrom('a', 'b', 'toString', '__proto__');
const scalar = fc.constantFrom(null, true, 0, 1, 2, 1.5, Infinity, Number.NaN, '', '1', 'ab', '😀', '😀😀', undefined);
const type = fc.constantFrom('string', 'boolean', 'null', 'number', 'integer', 'array', 'object');
const LIMITS = ['minimum', 'maximum', 'exclusiveMinimum', 'minItems', 'maxItems', 'minLength', 'maxLength'];
const { value, schema } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 2 },
    scalar,
    fc.array(tie('value'), { maxLength: 3 }),
    fc.dictionary(key, tie('value'), { maxKeys: 3, noNullPrototype: true }),
  ),
  part: fc.oneof({ maxDepth: 2 }, fc.boolean(), tie('schema'), tie('schema')),
  schema: fc
    .array(
      fc.oneof(
        fc.record({ type: fc.oneof(type, fc.array(type, { maxLength: 2 })) }),
        fc.dictionary(fc.constantFrom(...LIMITS), fc.constantFrom(0, 1, 2, 3, '1'), { maxKeys: 1 }),
        fc.record({ required: fc.array(key, { maxLength: 2 }) }),
        fc.record({ properties: fc.dictionary(key, tie('part'), { maxKeys: 2 }) }),
        fc.dictionary(fc.constantFrom('items', 'additionalProperties', 'if', 'then', 'else'), tie('part'), {
          maxKeys: 1,
        }),
        fc.record({ if: fc.record({ required: fc.array(key, { maxLength: 1 }) }), else: tie('part') }),
        fc.constantFrom({ enum: [1, 'ab', null] }, { pattern: '^.$' }, { pattern: '(' }, { default: 1 }, { type: 'x' }),
      ),
      { minLength: 1, maxLength: 3 },
    )
    .map((rules) => Object.assign({}, ...rules)),
}));

test('what plainly fits, ajv accepts and leaves as it is', () => {
  const counts = { true: 0, false: 0 };
  const agrees = fc.property(schema, fc.array(value, { minLength: 30, maxLength: 30 }), (given, values) => {
    const normal = normalize(given);
    const fits = plainFit(normal);
    let checker;
    for (const one of values) {
      counts[fits(one)]++;
      if (!fits(one)) continue;
      const copy = structuredClone(one);
      checker ??= new SchemaChecker(normal);
      expect([checker.check(copy, 'params'), copy]).toEqual([undefined, one]);
    }
  });
  fc.assert(agrees, { seed: 26, numRuns: 800 });
  expect(Math.min(counts.true, counts.false)).toBeGreaterThan(3000);
});
