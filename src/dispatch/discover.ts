import type { OpenRpcDocument, OpenRpcMethod, Schema } from '../protocol/openrpc.js';
import { list, object, text, tree, typed } from '../protocol/schema/builders.js';
import { jsonSchemaOf } from '../protocol/schema/standard.js';
import { movedTo, outline, reachable, referredBy } from '../protocol/schema/traverse.js';
import { isMap } from '../support/values.js';
import { VERSION } from '../support/version.js';
import { protocolMethod } from './declare.js';
import type { Method, Registry } from './registry.js';

type Tree = Record<string, unknown>;
const DOCUMENT = typed<Tree & { openrpc: string; info: Tree; methods: (Tree & { name: string })[] }>(
  object({ openrpc: text, info: tree, methods: list(tree), 'components?': tree }),
);

/** As deep as dialects and the CLI look: a list of maps whose fields are lists. */
const LEVELS_INLINED = 4;

export function registerDiscover(registry: Registry) {
  return registry.addProtocol({
    'rpc.discover': protocolMethod(
      { description: 'Describe the methods as an OpenRPC document', need: 'any', result: DOCUMENT },
      () => documentOf(registry.list()),
    ),
  });
}

function documentOf(methods: Method[]): OpenRpcDocument {
  const schemas: Record<string, Schema> = {};
  const root = { components: { schemas } };
  // In the document, a reference starts at the document's root and no longer at its schema's.
  const publish = (name: string, schema: Schema | undefined): Schema | undefined => {
    if (!schema || !reachable(schema).some(({ $ref }) => $ref)) return schema;
    let key = name.replace(/[^\w.-]/g, '_');
    while (key in schemas) key += '_';
    const moved = movedTo(`#/components/schemas/${key}`, schema);
    schemas[key] = moved;
    return inlined(moved, root, LEVELS_INLINED);
  };
  const described = methods.map(({ info, params, need, thread }): OpenRpcMethod => {
    const { name, description, access, job, provider } = info;
    const schema = publish(`${name}.params`, params.schema());
    const shape = outline(schema ?? {}, root);
    return {
      name,
      description,
      paramStructure: shape.type === 'array' ? 'by-position' : shape.type === 'object' ? 'by-name' : 'either',
      params: singleParams(shape),
      result: { name: 'result', schema: publish(`${name}.result`, jsonSchemaOf(info.result, 'output')) ?? {} },
      'x-params': schema,
      'x-access': access,
      'x-need': need === access ? undefined : need,
      'x-thread': thread,
      'x-job': job,
      'x-provider': provider,
    };
  });
  const document = { openrpc: '1.3.2', info: { title: 'sockctl', version: VERSION }, methods: described };
  return Object.keys(schemas).length > 0 ? { ...document, ...root } : document;
}

/** Puts what the upper references point at in their place, for readers that follow none. */
function inlined(schema: Schema, root: object, levels: number): Schema {
  if (levels === 0 || !isMap(schema as unknown)) return schema;
  const { definitions, $defs, ...own } = schema;
  const { $ref, ...beside } = own;
  const target = referredBy(schema, root);
  const isOnlyNoted = Object.keys(beside).every((key) => /^(?:title|description|default|writeOnly)$/.test(key));
  if (target && target !== schema && isOnlyNoted) {
    return { ...inlined(target, root, target.$ref ? levels - 1 : levels), ...beside };
  }
  const inner = (one: Schema): Schema => inlined(one, root, levels - 1);
  if (own.items) own.items = inner(own.items);
  if (own.properties) {
    own.properties = Object.fromEntries(Object.entries(own.properties).map(([key, one]) => [key, inner(one)]));
  }
  return own;
}

function singleParams(schema: Schema): OpenRpcMethod['params'] {
  if (schema.type === 'array') {
    const items: Schema[] = [schema.items ?? {}].flat();
    return items.map((item, at) => ({ name: `item${at}`, required: at < Number(schema.minItems), schema: item }));
  }
  return Object.entries(schema.properties ?? {})
    .map(([name, property]) => ({ name, required: schema.required?.includes(name) ?? false, schema: property }))
    .sort((a, b) => Number(b.required) - Number(a.required));
}
