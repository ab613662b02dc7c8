// Loads code after start-up, when the process may have no file descriptor to spare, or may no longer be root.
import fs from 'node:fs';
import path from 'node:path';
import { withRequire } from './bundling.js';
import { codeOf, messageOf } from './thrown.js';

/** Code could not be loaded. That says nothing of the input that needed it, and the next try may succeed. */
export class LoadError extends Error {
  override readonly name = 'LoadError';
  /** The code of the cause, such as `EMFILE`. */
  readonly code: string | undefined;

  constructor(what: string, cause: unknown) {
    const code = codeOf(cause);
    const advice = code === 'EACCES' ? `. User ${process.geteuid?.()} must be able to read sockctl's packages.` : '';
    super(`Cannot load ${what}: ${messageOf(cause).split('\n')[0]}${advice}`, { cause });
    this.code = code;
  }
}

/**
 * Runs `requireIt`, a plain `require` call that a service's bundler can follow. A failure leaves nothing behind.
 *
 * @throws LoadError
 */
export function load<T>(what: string, requireIt: () => T): T {
  try {
    requireFreeDescriptor();
    try {
      return allOrNothing(requireIt);
    } catch {
      return rereadingManifests(() => allOrNothing(requireIt));
    }
  } catch (error) {
    throw new LoadError(what, error);
  }
}

/** Node takes a package.json that it once failed to open as missing for good, for the service's own `require` too. */
function requireFreeDescriptor(): void {
  // A service's bundle has no paths to search, and needs no file.
  if (!module.paths?.length) return;
  try {
    fs.closeSync(fs.openSync(module.filename, 'r'));
  } catch (error) {
    if (['EMFILE', 'ENFILE'].includes(codeOf(error) ?? '')) throw error;
  }
}

/** Node forgets only the modules that threw. Those in a circle with them would keep their half-made exports. */
function allOrNothing<T>(requireIt: () => T): T {
  const cache = require.cache ?? {};
  const before = new Set(Object.keys(cache));
  try {
    return withRequire(requireIt);
  } catch (error) {
    for (const file of Object.keys(cache)) if (!before.has(file) && !file.endsWith('.node')) delete cache[file];
    throw error;
  }
}

type Resolve = (request: string, parent: NodeJS.Module | undefined, ...rest: unknown[]) => string;

/**
 * Until `work` returns, a module that Node cannot find is looked for on the disk. Another thread can take the last
 * descriptor at any moment, and Node has no way to clear what it then remembers.
 */
function rereadingManifests<T>(work: () => T): T {
  const loader = require('node:module') as { _resolveFilename: Resolve };
  const resolve = loader._resolveFilename;
  loader._resolveFilename = (request, parent, ...rest) => {
    try {
      return resolve.call(loader, request, parent, ...rest);
    } catch (error) {
      const main = parent && mainFileOf(request, request.startsWith('.') ? [parent.path] : parent.paths);
      if (!main) throw error;
      return resolve.call(loader, main, parent, ...rest);
    }
  };
  try {
    return work();
  } finally {
    loader._resolveFilename = resolve;
  }
}

/** @throws the system's reason for a file that cannot be read, which Node reports as "Cannot find module" */
function mainFileOf(request: string, folders: readonly string[]): string | undefined {
  for (const folder of folders) {
    const root = path.resolve(folder, request);
    try {
      fs.statSync(root);
      return path.join(root, JSON.parse(fs.readFileSync(path.join(root, 'package.json'), 'utf8')).main ?? 'index.js');
    } catch (error) {
      if (!['ENOENT', 'ENOTDIR'].includes(codeOf(error) ?? '')) throw error;
    }
  }
  return undefined;
}
