import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import type { ControlPlane, Plugin } from '../index.js';
import * as sockctl from '../index.js';
import { callHook } from '../support/hooks.js';
import { codeOf, orUndefined, wrapError } from '../support/thrown.js';

/** A plugin that waits for nothing would let Node exit with 0. */
export function whenLoaded(file: string, loading: Promise<void>): Promise<void> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void => reject(new Error(`Cannot load the plugin ${file}: its promise can never settle.`));
    process.once('beforeExit', giveUp);
    void loading.then(resolve, reject).finally(() => process.off('beforeExit', giveUp));
  });
}

export async function loadPlugin(plane: ControlPlane, file: string, { placesErrors = false } = {}): Promise<void> {
  try {
    const { default: exported } = await import(pathToFileURL(file).href);
    // A module compiled to CommonJS has its default export one level down.
    const plugin: Plugin | undefined = exported?.default ?? exported;
    if (typeof plugin !== 'function')
      throw new Error('its default export must be a function (plane, sockctl) => { … }');
    await plane.plugin(path.parse(file).name, () => callHook(plugin, [plane, sockctl]));
  } catch (error) {
    const isTypeScript = codeOf(error) === 'ERR_UNKNOWN_FILE_EXTENSION' && /\.[cm]?ts$/.test(file);
    const cause = isTypeScript
      ? new Error(
          `Node ${process.versions.node} does not load TypeScript. Use Node 22.18 or later, or compile it first.`,
        )
      : error;
    throw wrapError(`Cannot load the plugin ${file}${placesErrors ? lineOf(error, file) : ''}`, cause);
  }
}

/** `:line` where the error came from the file, if it did. Node tells that of a module's syntax only with `--check`. */
function lineOf(error: unknown, file: string): string {
  const real = orUndefined(() => fs.realpathSync(file)) ?? file;
  const lineIn = (text = ''): string | undefined =>
    /^:\d+/.exec(text.replaceAll(pathToFileURL(real).href, real).split(real)[1] ?? '')?.[0];
  const check = (): string => spawnSync(process.execPath, ['--check', real], { encoding: 'utf8' }).stderr;
  return (
    lineIn(orUndefined(() => (error as Error).stack)) ?? (error instanceof SyntaxError ? lineIn(check()) : '') ?? ''
  );
}
