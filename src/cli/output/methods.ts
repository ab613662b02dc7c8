// Prints what a method does, and its schemas in words.
import type { OpenRpcDocument, OpenRpcMethod, Schema } from '../../protocol/openrpc.js';
import { branchesOf, outline } from '../../protocol/schema/traverse.js';
import { aligned, type Screen, type Span } from './screen.js';

export function printMethod(out: Screen, method: OpenRpcMethod, catalog: OpenRpcDocument): void {
  out.line([method.name, 'cyan'], [` (${traitsOf(method)})`, 'dim']);
  if (method.description) out.line(method.description);
  for (const [title, schema] of Object.entries({ Params: method['x-params'], Result: method.result.schema })) {
    const shape = outline(schema ?? {}, catalog);
    if (!shape.type && !branchesOf(shape)) continue;
    const rows = fieldRows(outline(shape.items ?? shape, catalog), catalog);
    out.lines([[], [[`${title}: `, 'bold'], typeOf(shape, catalog)], ...aligned(rows)]);
  }
}

function traitsOf(method: OpenRpcMethod): string {
  return [`${method['x-access']} access`, method['x-job'] && 'a job', `from ${method['x-provider']}`]
    .filter(Boolean)
    .join(', ');
}

function fieldRows({ properties = {}, required = [] }: Schema, catalog: OpenRpcDocument): Span[][] {
  return Object.entries(properties).map(([key, field]) => {
    const bounds = ['minimum', 'maximum', 'pattern', 'default'].filter((word) => field[word] !== undefined);
    const constraints = [
      ...(required.includes(key) ? ['required'] : []),
      ...bounds.map((word) => `${word} ${JSON.stringify(field[word])}`),
    ];
    return [
      [`  ${key}`, 'cyan'],
      [typeOf(field, catalog), ...constraints].join(', '),
      [field.description ?? '', 'dim'],
    ];
  });
}

function typeOf(schema: Schema, catalog: OpenRpcDocument): string {
  return [...new Set(alternativesOf(schema, catalog, []))].join(' | ');
}

/** @param outer the schemas that are being worded, at which a recursive one stops */
function alternativesOf(schema: Schema, catalog: OpenRpcDocument, outer: Schema[]): string[] {
  const shape = outline(schema, catalog);
  const { type = 'any', items } = shape;
  const choices = 'const' in shape ? [shape.const] : shape.enum;
  if (choices) return choices.map((one) => (typeof one === 'string' ? one : JSON.stringify(one)));
  if (outer.includes(schema)) return ['…'];
  const inner = (one: Schema): string[] => [...new Set(alternativesOf(one, catalog, [...outer, schema]))];
  if (type === 'array' && Array.isArray(items)) return [`[${items.map((one) => inner(one).join(' | ')).join(', ')}]`];
  if (type === 'array' && items) return [`list of ${inner(items).join(' | ')}`];
  return (type !== 'object' && branchesOf(shape)?.flatMap(inner)) || [type].flat();
}
