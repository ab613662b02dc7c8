import fs from 'node:fs';
import os from 'node:os';
import { refuseUnknownKeys } from '../support/options.js';
import { isMap } from '../support/values.js';
import type { FleetOptions } from './api.js';

const NAME = /^\w[\w.@-]{0,199}$/;
const REVERT_AFTER_MS = { usual: 60_000, least: 500, most: 3_600_000 };

export type FleetSettings = Required<Omit<FleetOptions, 'etcd'>>;

export function settingsOf(options: FleetOptions): FleetSettings {
  if (!isMap(options) || !isMap(options.etcd)) throw new TypeError('fleet needs a name, and etcd with its endpoints.');
  refuseUnknownKeys('fleet', options, ['name', 'member', 'revertAfterMs', 'waitMs', 'etcd']);
  const { usual, least, most } = REVERT_AFTER_MS;
  const { name, member = os.hostname(), revertAfterMs = usual, waitMs = 0 } = options;
  for (const [key, value] of Object.entries({ name, member })) {
    if (typeof value !== 'string' || !NAME.test(value))
      throw new TypeError(`fleet.${key} must be up to 200 letters, digits and . _ @ -.`);
  }
  if (!(Number.isInteger(revertAfterMs) && revertAfterMs >= least && revertAfterMs <= most))
    throw new TypeError(`fleet.revertAfterMs (revert_after_ms) must be a whole number from ${least} to ${most}.`);
  if (!(Number.isInteger(waitMs) && waitMs >= 0))
    throw new TypeError('fleet.waitMs (wait_ms) must be a whole number, and not negative.');
  return { name, member, revertAfterMs, waitMs };
}

/** The same for each run of one member, and different for any other. Only one process can hold a state folder. */
export function machineOf(stateDir: string | undefined): string {
  const stats = stateDir === undefined ? undefined : fs.statSync(stateDir);
  return `${os.hostname()} ${stats ? `folder ${stats.dev}:${stats.ino}` : `run ${Math.random()}`}`;
}
