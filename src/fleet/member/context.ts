import type { Ports } from '../../core/ports.js';
import { failedWith, succeeded } from '../../protocol/call.js';
import { ProblemCode } from '../../protocol/errors.js';
import { messageOf } from '../../support/thrown.js';
import type { ActivePush, DocumentRef } from '../formats.js';
import type { FleetSettings } from '../settings.js';
import type { FleetStore } from '../store.js';
import type { LocalConfig } from './local-config.js';

/** An error is cut to this length before it goes into a report. */
export const LONGEST_ERROR = 1000;

/** What a member works with, whether it follows a push or makes one. */
export interface MemberContext {
  settings: FleetSettings;
  store: FleetStore;
  local: LocalConfig;
  ports: Ports;
  /** The pushes that this process is making, by id. */
  pushes: Map<string, { cancel: AbortController; ended: Promise<unknown> }>;
}

/** The two keys that every member watches. */
export interface FleetState {
  current: DocumentRef | undefined;
  push: ActivePush | undefined;
}

/** Notes a change that the fleet has made here, or has failed to. */
export function audit(ports: Ports, action: string, { id }: { id: string }, error?: unknown): void {
  const outcome = error
    ? failedWith({ code: ProblemCode.FleetPushFailed, message: messageOf(error) })
    : succeeded(null);
  ports.audit.write({ name: 'fleet' }, { method: 'fleet', params: undefined }, outcome, { action, push: id });
}
