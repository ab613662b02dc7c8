import type { StatusProblem } from '../../problems/problems.js';
import type { RecordEntry } from '../../records/record.js';
import type { RecordTable } from '../../records/records.js';
import type { Logger } from '../../support/logger.js';
import { maskedError } from '../../support/masked-error.js';
import { messageOf } from '../../support/thrown.js';

/** The hooks that rejected in their `immediate` run. Each is a problem until its record takes another value. */
export class ImmediateHooks {
  readonly #failures = new Map<RecordEntry, { value: unknown; problem: string }>();

  constructor(records: RecordTable, log: Logger, onStatusChange: () => void) {
    const scrub = (text: string): string => records.scrub(text);
    records.onHookRejected = (entry, error) => {
      const step = `${entry.name}: onChange`;
      const problem = `${step} failed in its immediate run, so the value may not be in use: ${scrub(messageOf(error))}`;
      this.#failures.set(entry, { value: entry.committed, problem });
      log.error({ step, err: maskedError(error, scrub) }, 'A hook threw');
      onStatusChange();
    };
  }

  get problems(): StatusProblem[] {
    for (const [entry, { value }] of this.#failures) if (entry.committed !== value) this.#failures.delete(entry);
    return [...this.#failures].map(([{ name }, { problem }]) => ({
      kind: 'apply_failed',
      subject: name,
      message: problem,
    }));
  }
}
