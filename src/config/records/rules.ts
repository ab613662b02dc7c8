import type { StatusProblem } from '../../problems/problems.js';
import type { FieldRecord } from '../../records/from-schema/settings.js';
import { RecordEntry } from '../../records/record.js';
import type { NextValue, RecordTable } from '../../records/records.js';
import type { Logger } from '../../support/logger.js';
import { maskedError } from '../../support/masked-error.js';
import { detach, kindOf } from '../../support/returned.js';
import { messageOf } from '../../support/thrown.js';
import type { Value } from '../../support/values.js';
import type { Candidate } from '../commit/candidate.js';
import { scrubWith, valueIn } from './record-values.js';

/** The service's rules over several records. */
export class Rules {
  /** One for each rule that the committed values broke when they were last reviewed. */
  problems: StatusProblem[] = [];

  constructor(
    private readonly records: RecordTable,
    private readonly log: Logger,
  ) {}

  problemsWith(candidate: Candidate): string[] {
    const read = (entry: RecordEntry): Value => valueIn(candidate, entry);
    const next = ((record: RecordEntry | FieldRecord) =>
      record instanceof RecordEntry ? read(record) : record.valueWith(read)) as unknown as NextValue;
    const scrub = (text: string): string => scrubWith(candidate, this.records, text);
    return this.records.rules.all.flatMap((rule) => {
      try {
        return problemsIn(rule(next)).map(scrub);
      } catch (error) {
        this.log.error({ err: maskedError(error, scrub) }, 'A rule threw');
        return [scrub(messageOf(error))];
      }
    });
  }

  /** Checks the values in use, since no rule is asked at a start or when a deadline undoes a push. */
  review(): void {
    const known = this.problems.map(({ message }) => message);
    this.problems = this.problemsWith({}).map((problem) => ({
      kind: 'rule_broken',
      subject: 'records',
      message: `The values in use break a rule, and so will any change that leaves them: ${problem}`,
    }));
    for (const { message } of this.problems) if (!known.includes(message)) this.log.warn({}, message);
  }
}

/** Both `isBad && message` and `isGood || message` make a rule, so a boolean is no refusal. */
function problemsIn(answer: unknown): string[] {
  if (typeof answer === 'string') return [answer];
  if (answer === undefined || answer === null || answer === 0 || typeof answer === 'boolean') return [];
  if (Array.isArray(answer)) return answer.flatMap(problemsIn);
  if (detach(answer)) return ['A rule returned a promise, but must give its answer at once.'];
  return [`A rule returned ${kindOf(answer)}, but must return a message or nothing.`];
}
