import { lazy } from '../support/lazy.js';
import { permissionRefusal } from './permission-refusals.js';

/** The name of what runs us, if that is not Node. */
export const OTHER_RUNTIME = process.versions.bun ? 'Bun' : process.versions.deno ? 'Deno' : undefined;

/** Why koffi is of no use in this process, even if it is installed. */
export function koffiRefusal(): string | undefined {
  return OTHER_RUNTIME ? `It crashes ${OTHER_RUNTIME}, so it is not loaded there.` : permissionRefusal('addon');
}

/** @throws if it is missing, or must not be loaded */
export function loadKoffi(): ReturnType<typeof lazy.koffi> {
  if (OTHER_RUNTIME) throw new Error(koffiRefusal());
  return lazy.koffi();
}
