import fs from 'node:fs';
import type { Ports } from '../core/ports.js';
import type { UnixEndpoint } from '../transport/listener-spec.js';

/** This process, in whichever role. */
export interface ProcessContext {
  ports: Ports;
  /** The service's admin socket, beside which the others are. */
  endpoint: UnixEndpoint;
  stateDir: string;
}

export function stateFolderOf({ stateDir }: ProcessContext): string {
  const stats = fs.statSync(stateDir, { throwIfNoEntry: false });
  return `${stats?.dev} ${stats?.ino}`;
}
