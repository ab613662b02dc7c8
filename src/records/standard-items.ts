// Runs a Standard Schema, such as Zod's, over the items of a list or a map.
import { isDeepStrictEqual } from 'node:util';
import { atMost, type SchemaProblem } from '../protocol/schema/problems.js';
import { checkedResult, pathOf, type StandardResult, type StandardSchema } from '../protocol/schema/standard.js';
import { messageOf } from '../support/thrown.js';
import { setOwn } from '../support/values.js';

const UNSTABLE = 'A record is saved and read again, so its schema must take its own output unchanged';

/**
 * Replaces each item with the schema's output, and returns the problems.
 *
 * @param copy makes plain data of an output, or throws
 */
export function validateItems(
  schema: StandardSchema,
  items: object,
  copy: (item: unknown) => unknown,
): SchemaProblem[] {
  const issues = Object.entries(items).flatMap(([key, item]) => {
    const { value, issues } = outputOf(schema, item, copy);
    if (!issues) setOwn(items as Record<string, unknown>, key, value);
    return (issues ?? []).map((issue) => ({ path: [key, ...pathOf(issue)], message: issue.message }));
  });
  return atMost(issues, (issue) => ({ ...issue, reason: `is refused: ${issue.message.replace(/\.?$/, '.')}` }));
}

function outputOf(schema: StandardSchema, item: unknown, copy: (item: unknown) => unknown): StandardResult {
  const run = (given: unknown): StandardResult => {
    const result = schema['~standard'].validate(given);
    if (!('then' in result)) return checkedResult(result).issues ? result : { value: copy(result.value) };
    result.then(undefined, () => {});
    throw new Error('The schema of a record must neither be async nor throw');
  };
  try {
    const first = run(item);
    if (first.issues || isDeepStrictEqual(run(copy(first.value)), first)) return first;
    return { issues: [{ message: UNSTABLE }] };
  } catch (error) {
    return { issues: [{ message: messageOf(error) }] };
  }
}
