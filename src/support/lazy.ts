/**
 * The packages we depend on, each loaded on first use so that a process pays only for what it does.
 * They are plain `require` calls, which a host's bundler can follow.
 */
export const lazy = {
  ajv: (): typeof import('ajv') => require('ajv'),
  diff: (): typeof import('diff') => require('diff'),
  koffi: (): typeof import('koffi', { with: { 'resolution-mode': 'import' }}) => require('koffi'),
  liquid: (): typeof import('liquidjs') => require('liquidjs'),
  pino: (): typeof import('pino') => require('pino'),
  re2: (): typeof import('re2js') => require('re2js'),
  ws: (): typeof import('ws') => require('ws'),
  yaml: (): typeof import('js-yaml') => require('js-yaml'),
};

/** Wraps `make` so that it runs once, when its result is first wanted. */
export function once<T>(make: () => T): () => T {
  let made: { value: T } | undefined;
  return () => {
    made ??= { value: make() };
    return made.value;
  };
}
