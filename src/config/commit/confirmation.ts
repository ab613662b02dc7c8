import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import { msLeft } from '../../support/time.js';
import type { Judge, Trials } from './trials.js';

/** The judge of a commit with `confirmWithin`. */
export const OPERATOR: Judge = {
  describe({ undoTo, deadline }) {
    const seconds = Math.max(0, Math.ceil(msLeft(deadline) / 1000));
    return `Version ${undoTo + 1} awaits confirmation, with ${seconds} s left. Confirm it or roll it back first.`;
  },
  undoComment: ({ undoTo, stored }) =>
    stored.asked_by
      ? `rollback to version ${undoTo}, asked for while stopped`
      : `version ${undoTo + 1} was not confirmed in time`,
};

/** Takes an operator's word that a change is good. */
export class Confirmation {
  /** The version at which a commit that asked for confirmation last changed nothing. A script will confirm that too. */
  noOpAt: number | undefined;

  constructor(private readonly trials: Trials) {}

  /** @param version the one that the caller means to keep, so that a late call keeps nobody else's */
  async confirm(version: number | undefined, latest: number): Promise<void> {
    const { current: trial, overdue } = this.trials;
    if (trial?.judge !== OPERATOR) this.trials.refuseChange();
    const awaited = trial && trial.undoTo + 1;
    // A push that changed nothing gives the current version, and so does one that was confirmed already.
    if (!trial && (version ?? this.noOpAt) === latest) return;
    if (!trial || overdue || (version ?? awaited) !== awaited) {
      const subject = version === undefined ? 'No change awaits' : `Version ${version} does not await`;
      const explanation =
        awaited && !overdue
          ? `Version ${awaited} does, and is left as it is.`
          : 'If its time ran out, it has been undone: see the history.';
      throw new ExecutionError(ProblemCode.VersionConflict, `${subject} confirmation. ${explanation}`);
    }
    await this.trials.keep(undefined);
  }
}
