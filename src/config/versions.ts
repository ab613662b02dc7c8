import type { Who } from '../protocol/call.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { RecordTable } from '../records/records.js';
import { mergeWrites, type Writes } from '../state/store.js';
import type { Candidate } from './commit/candidate.js';
import type { CommitOptions } from './commit/commit.js';
import type { History, StoredVersion, Version } from './commit/history.js';
import type { Origin, Pipeline } from './commit/pipeline.js';
import type { Report } from './commit/report.js';
import type { Step } from './commit/step.js';
import type { StoredTrial, Trials, TrialTerms } from './commit/trials.js';
import { scrubWith } from './records/record-values.js';

/** The author of what the server does by itself. */
export const SERVER: Origin & { who: Who } = { who: { name: 'sockctl' } };

export const COMMIT_OUTCOMES = ['committed', 'refused', 'undone'] as const;
export type CommitOutcome = (typeof COMMIT_OUTCOMES)[number];

export interface BakeRequest {
  ms: number;
  source?: StoredTrial['source'];
}

export interface PreparedBake {
  terms: TrialTerms;
  notes: string[];
  /** Must be given the commit that has these terms. It never rejects. */
  attend(commit: Promise<unknown>): Promise<void>;
}

export interface VersionOptions extends Omit<CommitOptions, 'signal'> {
  comment?: string | undefined;
  restart?: Candidate['restart'];
  trial?: TrialTerms | undefined;
  /** Has the health checks judge it. A source's `writes` are then saved only if it is kept. */
  bake?: BakeRequest | undefined;
  /** The version that this one takes back, since its judge did not keep it. */
  undoes?: number | undefined;
  /** Saved along with the change. */
  writes?: Writes | undefined;
}

/** Commits a candidate as the next version of the history, if it changes anything. */
export class Versions {
  onOutcome: ((outcome: CommitOutcome) => void) | undefined;

  constructor(
    private readonly pipeline: Pipeline,
    private readonly history: History,
    private readonly trials: Trials,
    private readonly records: RecordTable,
    /** Called when the status may have changed, with the new version if there is one. */
    private readonly announce: (version?: Version) => void,
  ) {}

  /** The caller must be inside the pipeline's `exclusively`. */
  commit(candidate: Candidate, options: VersionOptions, origin: Origin): Promise<Report> {
    const { restart } = options;
    return this.pipeline.commit({ ...candidate, restart }, { ...options, signal: origin.signal }, (report): Step => {
      if (restart === true && report.restarted.length === 0) {
        const why = candidate.noApply ? 'it is to run no apply' : 'it touches no program that has a "restart" command';
        throw new ExecutionError(ProblemCode.ValueRefused, `This change cannot restart anything, since ${why}.`);
      }
      const { history, trials } = this;
      const { changes, formerEnds, formerPins } = report;
      // An undo restores only what a version holds, so a trial makes one even where every value stays the same.
      const isTried = options.trial !== undefined || options.undoes !== undefined;
      const isNew =
        changes.length > 0 ||
        (!!options.trial && report.edits.length > 0) ||
        (isTried && formerEnds.length > 0) ||
        (!!options.trial?.beginsAlways && formerPins.length > 0);
      const terms = options.trial && isNew ? { ...options.trial, beginsAlways: true } : options.trial;
      const next: StoredVersion = {
        version: history.version + 1,
        time: new Date().toISOString(),
        who: origin.who ?? { name: 'host' },
        comment: scrubWith(candidate, this.records, options.comment ?? ''),
        changes,
        ...(formerEnds.length > 0 && { ends: formerEnds }),
        ...(options.trial && formerPins.length > 0 && { pins: formerPins }),
        ...(options.undoes && { undoes: options.undoes }),
      };
      return {
        label: 'The history',
        actions: {},
        writes: () =>
          mergeWrites(
            isNew ? history.writesFor(next, report.rendered) : {},
            terms ? trials.writesFor(terms, history.version, report) : {},
            options.writes ?? {},
          ),
        publish: () => {
          trials.committed(options.trial);
          if (isNew) this.onOutcome?.(options.undoes ? 'undone' : 'committed');
          const shown = isNew ? history.show(next) : undefined;
          report.shownChanges = shown?.changes;
          this.announce(shown);
        },
      };
    });
  }
}
