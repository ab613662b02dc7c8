import { messageOf } from '../../support/thrown.js';
import type { DocumentRef } from '../formats.js';
import { audit, LONGEST_ERROR, type MemberContext } from './context.js';
import type { MemberPresence } from './presence.js';

const FASTEST_RETRY_MS = 1000;
const FIRST_RETRY_MS = 2000;
const SLOWEST_RETRY_MS = 30_000;

/**
 * Bakes the fleet's current version on a member that missed its push, and tries again if it is refused or undone.
 */
export class CatchUp {
  refusedVersion: { id: string; error: string; delayMs: number; retryAt: number } | undefined;

  constructor(
    private readonly context: MemberContext,
    private readonly presence: MemberPresence,
  ) {}

  async run(current: DocumentRef | undefined): Promise<void> {
    const { local, store, ports } = this.context;
    const earlier = this.refusedVersion?.id === current?.id ? this.refusedVersion : undefined;
    this.refusedVersion = undefined;
    if (local.trial || local.isBaking || !this.presence.claim) return;
    if (!current && local.isJoining) {
      await local.setJoining(false);
      ports.statusChanged();
    }
    if (!current) return;
    const { version, id } = local.confirmed;
    if (current.version <= version && !(current.id === id && local.canTakeSkipped)) return;
    this.refusedVersion = earlier;
    if (earlier && performance.now() < earlier.retryAt) return;
    const undone = local.undone(current.id);
    if (undone && undone.waitMs > 0) {
      const when = Number.isFinite(undone.waitMs) ? 'later' : "once the fleet's version changes";
      const error = `It was undone here, and will be tried again ${when}. ${undone.reason}`.slice(0, LONGEST_ERROR);
      const retryAt = performance.now() + Math.min(undone.waitMs, SLOWEST_RETRY_MS);
      this.refusedVersion = { id: current.id, error, delayMs: 0, retryAt };
      if (!earlier) audit(ports, 'take back', current, error);
      return;
    }
    const document = await store.cachedDocument(current);
    // An operator's change that awaits confirmation is refused with no work done, so it can be tried often.
    const delayMs = local.isPending ? 0 : Math.min(SLOWEST_RETRY_MS, 2 * (earlier?.delayMs ?? 0) || FIRST_RETRY_MS);
    try {
      await local.commitVersion(document, current.id, earlier !== undefined);
      this.refusedVersion = undefined;
      audit(ports, 'take', current);
    } catch (thrown) {
      const error = messageOf(thrown).slice(0, LONGEST_ERROR);
      const retryAt = performance.now() + Math.max(delayMs, FASTEST_RETRY_MS);
      this.refusedVersion = { id: current.id, error, delayMs, retryAt };
      if (earlier) return;
      ports.log.error(
        { version: current.version },
        `The fleet's version was refused here, and will be tried again. ${error}`,
      );
      audit(ports, 'take', current, thrown);
    }
  }
}
