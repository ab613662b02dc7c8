import { nativeRequire, withRequire } from './bundling.js';

/**
 * The packages we depend on, each loaded on first use so that a process pays only for what it does.
 * They are plain `require` calls, which a host's bundler can follow.
 */
export const lazy = {
  ajv: onFirstUse((): typeof import('ajv') => require('ajv')),
  ajv2019: onFirstUse((): typeof import('ajv/dist/2019.js') => require('ajv/dist/2019.js')),
  draft7: onFirstUse((): object => require('ajv/dist/refs/json-schema-draft-07.json')),
  diff: onFirstUse((): typeof import('diff') => require('diff')),
  // A native module cannot be bundled, so this one is looked for when the program runs.
  koffi: once((): typeof import('koffi', { with: { 'resolution-mode': 'import' }}) => nativeRequire()('koffi')),
  liquid: onFirstUse((): typeof import('liquidjs') => require('liquidjs')),
  pino: onFirstUse((): typeof import('pino') => require('pino')),
  re2: onFirstUse((): typeof import('re2js') => require('re2js')),
  ws: onFirstUse((): typeof import('ws') => require('ws')),
  yaml: onFirstUse((): typeof import('js-yaml') => require('js-yaml')),
};

function onFirstUse<T>(load: () => T): () => T {
  return once(() => withRequire(load));
}

/** Wraps `make` so that it runs once, when its result is first wanted. */
export function once<T>(make: () => T): () => T {
  let made: { value: T } | undefined;
  return () => {
    made ??= { value: make() };
    return made.value;
  };
}
