// The interface between the commit path and whatever takes part in a commit.
import { ExecutionError, type Problem, ProblemCode } from '../../protocol/errors.js';
import type { Writes } from '../../state/store.js';
import { codeOf, messageOf } from '../../support/thrown.js';
import type { Candidate } from './candidate.js';
import type { Report } from './report.js';

/**
 * In order. Nothing live changes in `prepare`, so a dry run ends there. `install` puts the new state in place, `check`
 * tests what can be tested only in place, `apply` has it loaded, and `verify` asks whether that went well.
 */
export const PHASES = ['prepare', 'install', 'check', 'apply', 'verify'] as const;
export type Phase = (typeof PHASES)[number];

/** Fails by throwing. The signal is aborted once nobody waits for it any longer. */
export type Action = (signal: AbortSignal) => unknown;

export interface Participant {
  /** The steps that take this participant to the candidate, if it has any to take. Planning changes nothing. */
  plan(candidate: Candidate, report: Report): Step[] | Promise<Step[]>;
}

/** One participant's work in one commit: a hook's, a program's. */
export interface Step {
  /** Names it in a message. */
  label: string;
  /** Tells the steps of one hook or program, over several commits, from others with their label. */
  key?: string;
  /** Its actions are the service's own code, so what they throw is logged with its stack. */
  isHook?: boolean;
  /** What its actions throw may hold the content of a file. */
  quotesFile?: boolean;
  actions: Partial<Record<Phase, Action | undefined>>;
  /** The way back. `install` is undone if it was begun; `apply` and `verify` run if `apply` was begun. */
  undo?: Partial<Record<'install' | 'apply' | 'verify', Action | undefined>>;
  /** Time that each action needs on top of the usual limit. */
  extraTimeMs?: number;
  /** How long an action may take to stop once it is aborted, if it stops at all. */
  stopTimeMs?: number;
  /** Asked once its undo has failed. True by default. */
  isLeftChanged?(): boolean;
  /** Steps toward whatever is committed by then, for after it has failed or ended late. */
  retry?(): Step[] | Promise<Step[]>;

  /** Saved before anything is installed, so that a start after a kill knows what to put right. */
  intent?(): Writes;
  /** Saved with the commit. */
  writes?(): Writes;
  /** Saved once the step is undone. */
  undoneWrites?(): Writes;
  /** Shows the saved change to lookups and subscribers. */
  publish?(): void;
  /** Called last, whatever came of the commit. */
  cleanUp?(): Promise<void>;
  /** The secrets that only this step knows. */
  secrets?: unknown[];
}

/** What a step threw, as problems. A service that threw an ExecutionError keeps its own codes. */
export function problemsOf(error: unknown, label: string): Problem[] {
  if (error instanceof ExecutionError) return [...error.problems];
  const isDiskFull = ['ENOSPC', 'EDQUOT'].includes(codeOf(error) ?? '');
  const code = isDiskFull ? ProblemCode.NotSaved : ProblemCode.StepFailed;
  return [{ code, message: `${label} failed: ${messageOf(error)}` }];
}
