// Builds the params of `rpc invoke` from YAML and from KEY=VALUE words.
import type { Schema } from '../../protocol/openrpc.js';
import { readYaml } from '../../protocol/yaml-reader.js';
import { messageOf } from '../../support/thrown.js';
import { isMap } from '../../support/values.js';
import { usageError } from '../exit.js';

export function paramsFrom(yamlLines: string[], pairs: string[], schema: Schema | undefined): object | undefined {
  const base = yamlLines.length > 0 ? read('--params', yamlLines.join('\n')) : undefined;
  if (base !== undefined && (typeof base !== 'object' || base === null)) {
    throw usageError('--params must be a map or a list, such as "count: 3".');
  }
  if (pairs.length === 0) return base;
  if (Array.isArray(base)) throw usageError('KEY=VALUE cannot be added to --params that are a list.');
  // A method that takes a list gets the words as its items, or the pairs as its one item.
  const isList = schema?.type === 'array';
  if (isList && schema.items?.type !== 'object') return pairs.map((word) => valueFrom('An item', word, schema.items));
  const fields = (isList ? schema.items : schema)?.properties ?? {};
  const params = new Map(Object.entries(isMap(base) ? base : {}));
  for (const pair of pairs) {
    const [, key, text = ''] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
    if (key === undefined) throw usageError('Each word after the method must be KEY=VALUE.');
    if (params.has(key)) throw usageError(`${key} is given twice. For a list, write ${key}='[a, b]'.`);
    params.set(key, valueFrom(key, text, Object.hasOwn(fields, key) ? fields[key] : undefined));
  }
  return isList ? [Object.fromEntries(params)] : Object.fromEntries(params);
}

/** Text stays as typed where the schema asks for text. Elsewhere a number, a boolean, `[…]` and `{…}` are read as such. */
function valueFrom(key: string, text: string, schema: Schema | undefined): unknown {
  if (schema?.type === 'string') return text;
  if (schema?.type === 'array' && !text.startsWith('[')) return [valueFrom(key, text, schema.items)];
  return /^(?:[[{].*|true|false|null|-?[\d.]+)$/s.test(text) && text !== '...' ? read(key, text) : text;
}

function read(what: string, text: string): unknown {
  try {
    return readYaml(text)[0] ?? null;
  } catch (error) {
    throw usageError(`${what}: ${messageOf(error)}`);
  }
}
