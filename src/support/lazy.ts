import { nativeRequire } from './bundling.js';
import { load } from './load.js';

/**
 * The packages we depend on, each loaded on first use so that a process pays only for what it does.
 * They are plain `require` calls, which a service's bundler can follow.
 */
export const lazy = {
  ajv: onFirstUse('ajv', (): typeof import('ajv') => require('ajv')),
  ajv2019: onFirstUse('ajv', (): typeof import('ajv/dist/2019.js') => require('ajv/dist/2019.js')),
  draft7: onFirstUse('ajv', (): object => require('ajv/dist/refs/json-schema-draft-07.json')),
  diff: onFirstUse('diff', (): typeof import('diff') => require('diff')),
  // A native module cannot be bundled, so this one is looked for when the program runs.
  koffi: onFirstUse('koffi', (): typeof import('koffi', { with: { 'resolution-mode': 'import' }}) =>
    nativeRequire()('koffi'),
  ),
  liquid: onFirstUse('liquidjs', (): typeof import('liquidjs') => require('liquidjs')),
  pino: onFirstUse('pino', (): typeof import('pino') => require('pino')),
  re2: onFirstUse('re2js', (): typeof import('re2js') => require('re2js')),
  ws: onFirstUse('ws', (): typeof import('ws') => require('ws')),
  yaml: onFirstUse('js-yaml', (): typeof import('js-yaml') => require('js-yaml')),
};

function onFirstUse<T>(name: string, requireIt: () => T): () => T {
  return once(() => load(`the package ${name}`, requireIt));
}

/** Wraps `make` so that it runs once, when its result is first wanted. If it throws, it runs again next time. */
export function once<T>(make: () => T): () => T {
  let made: { value: T } | undefined;
  return () => {
    made ??= { value: make() };
    return made.value;
  };
}
