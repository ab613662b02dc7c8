import type { CorePlane } from '../core/api.js';
import type { Fleet } from '../fleet/api.js';

/** A service's admin socket, and all that can be read and changed through it. */
export interface ControlPlane extends CorePlane {
  /** Undefined without the option `fleet`. */
  readonly fleet: Fleet | undefined;
}
