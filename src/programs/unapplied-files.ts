import type { Candidate } from '../config/commit/candidate.js';
import type { Participant, Step } from '../config/commit/step.js';
import type { StatusProblem } from '../problems/problems.js';
import type { Programs } from './programs.js';

/** The files that were written with `noApply`, until their program takes them. A start has it take them all. */
export class UnappliedFiles implements Participant {
  readonly #names = new Set<string>();

  constructor(private readonly programs: Pick<Programs, 'find' | 'stored'>) {}

  get problems(): StatusProblem[] {
    for (const name of this.#names) if (!this.programs.stored.unsettled.has(name)) this.#names.delete(name);
    return [...this.#names].map((name) => ({
      kind: 'apply_failed',
      subject: name,
      message: `${name}: it is written, but its program has not taken it. "sockctl config reload" runs its apply.`,
    }));
  }

  plan({ noApply }: Candidate): Step[] {
    const publish = (): void => {
      for (const name of this.programs.stored.unsettled.keys()) if (this.programs.find(name)) this.#names.add(name);
    };
    return noApply ? [{ label: 'The files that are not applied', actions: {}, publish }] : [];
  }
}
