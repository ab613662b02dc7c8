// Holds the results of built-in methods to the schemas that they publish.
import { load, sockctl } from './project.mjs';

/** What has not fitted since the last test ended. */
export const misfits = [];
/** The built-in methods whose place a host's own has taken in this test. */
export const replaced = new Set();

const validators = new Map();
let schemas;
let ajv;

/** A published schema allows further fields, for later releases. This one may send only those that it names. */
function closed(schema) {
  if (Array.isArray(schema)) return schema.map(closed);
  if (typeof schema !== 'object' || schema === null) return schema;
  const copy = Object.fromEntries(Object.entries(schema).map(([key, value]) => [key, closed(value)]));
  return schema.type === 'object' && schema.properties ? { additionalProperties: false, ...copy } : copy;
}

export function checkResult(method, schema, result) {
  ajv ??= new (load('ajv').default)();
  if (!validators.has(method)) validators.set(method, ajv.compile(closed(schema)));
  const validate = validators.get(method);
  if (validate(result)) return;
  const [{ instancePath, message, params }] = validate.errors;
  misfits.push(`${method}: result${instancePath} ${message} ${JSON.stringify(params)}`);
}

/** For a reply from any thread or process. Gives it back. */
export function checkReply(method, reply) {
  // A plane reaches for etcd only once it listens.
  const fleet = { name: 'shop', member: 'a', etcd: { endpoints: ['http://127.0.0.1:1'] } };
  schemas ??= new Map(
    sockctl
      .createControlPlane({ fleet })
      .methods()
      .map(({ name, result }) => [name, result]),
  );
  if (reply?.result !== undefined && schemas.has(method) && !replaced.has(method))
    checkResult(method, schemas.get(method), reply.result);
  return reply;
}
