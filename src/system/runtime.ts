import { lazy } from '../support/lazy.js';
import { permissionRefusal } from './permission-refusals.js';

/** The name of what runs us, if that is not Node. */
export const OTHER_RUNTIME = process.versions.bun ? 'Bun' : process.versions.deno ? 'Deno' : undefined;

/** @throws if it is missing, or must not be loaded */
export function loadKoffi(): ReturnType<typeof lazy.koffi> {
  if (OTHER_RUNTIME) throw new Error(`koffi crashes ${OTHER_RUNTIME}, so it is not loaded there.`);
  try {
    return lazy.koffi();
  } catch (cause) {
    const refusal = permissionRefusal('addon');
    throw refusal ? new Error(`koffi is an addon. ${refusal}`, { cause }) : cause;
  }
}
