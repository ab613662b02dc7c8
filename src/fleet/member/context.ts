import type { Logger } from '../../support/logger.js';
import type { ActivePush, DocumentRef } from '../formats.js';
import type { FleetSettings } from '../settings.js';
import type { FleetStore } from '../store.js';
import type { LocalConfig } from './local-config.js';

/** An error is cut to this length before it goes into a report. */
export const LONGEST_ERROR = 1000;

export interface MemberContext {
  settings: FleetSettings & { machine: string };
  store: FleetStore;
  local: LocalConfig;
  log: Logger;
  /** Runs the health checks, and gives a sentence on each that did not pass. */
  failedChecks(): Promise<string[]>;
  /** Whether this process is making that push. */
  isPushing(id: string): boolean;
  /** Notes a change that the fleet has made here, or has failed to. */
  audit(action: string, push: { id: string }, error?: unknown): void;
  onStatusChange(): void;
}

/** The two keys that every member watches. */
export interface FleetState {
  current: DocumentRef | undefined;
  push: ActivePush | undefined;
}
