// What differs when a service's bundler has copied this library into a file of its own.
import path from 'node:path';
import { fileURLToPath } from 'node:url';

/** Node's loader gives each module the name of its file, and a bundler's gives none. */
export const IS_BUNDLED = !module.filename?.endsWith(path.join('support', 'bundling.js'));

/** The file that this code runs from: one of ours, or the service's bundle. */
export function runningFile(): string {
  if (typeof __filename === 'string') return path.resolve(__filename);
  // An ES module has no `__filename`, and CommonJS source cannot mention `import.meta`.
  const { prepareStackTrace, stackTraceLimit } = Error;
  try {
    Error.stackTraceLimit = 1;
    Error.prepareStackTrace = (_, [frame]) => frame?.getFileName();
    const file = String(new Error().stack);
    return file.startsWith('file:') ? fileURLToPath(file) : path.resolve(file);
  } finally {
    Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  }
}

/** Node's own `require`, which no bundler follows. It searches from the running file, never the working folder. */
export function nativeRequire(): NodeJS.Require {
  // Loading this brings in Node's loader of ES modules, which a CLI call has no use for.
  const { createRequire } = require('node:module') as typeof import('node:module');
  return createRequire(runningFile());
}

/**
 * Runs `load`, which requires a CommonJS package. In an ES module that esbuild made, such a package can reach Node's
 * modules only through a global `require`, so there is one until `load` returns.
 */
export function withRequire<T>(load: () => T): T {
  if (!IS_BUNDLED || 'require' in globalThis) return load();
  Reflect.set(globalThis, 'require', nativeRequire());
  try {
    return load();
  } finally {
    Reflect.deleteProperty(globalThis, 'require');
  }
}
