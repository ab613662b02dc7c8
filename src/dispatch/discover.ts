import type { OpenRpcDocument, OpenRpcMethod, Schema } from '../protocol/openrpc.js';
import { VERSION } from '../support/version.js';
import type { MethodInfo } from './method.js';
import type { Registry } from './registry.js';

export function registerDiscover(registry: Registry): void {
  registry.addProtocol(
    'rpc.discover',
    { description: 'Describe the methods as an OpenRPC document', need: 'member' },
    (): OpenRpcDocument => ({
      openrpc: '1.3.2',
      info: { title: 'sockctl', version: VERSION },
      methods: registry.list().map(({ info }) => describe(info)),
    }),
  );
}

function describe({ name, description, access, job, provider, params, result }: MethodInfo): OpenRpcMethod {
  const schema = params as Schema | undefined;
  return {
    name,
    description,
    paramStructure: schema?.type === 'array' ? 'by-position' : schema?.type === 'object' ? 'by-name' : 'either',
    params: singleParams(schema),
    result: { name: 'result', schema: (result as Schema | undefined) ?? {} },
    'x-params': schema,
    'x-access': access,
    'x-job': job,
    'x-provider': provider,
  };
}

function singleParams(schema: Schema | undefined): OpenRpcMethod['params'] {
  if (schema?.type === 'array') {
    const items: Schema[] = [schema.items ?? {}].flat();
    return items.map((item, at) => ({ name: `item${at}`, required: at < Number(schema.minItems), schema: item }));
  }
  return Object.entries(schema?.properties ?? {})
    .map(([name, property]) => ({ name, required: schema?.required?.includes(name) ?? false, schema: property }))
    .sort((a, b) => Number(b.required) - Number(a.required));
}
