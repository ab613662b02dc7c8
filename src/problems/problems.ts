// problems/ keeps the one list of whatever makes what runs differ from what was asked for.

/** docs/reference/health.md says what each kind means. */
export const PROBLEM_KINDS = [
  'not_configured',
  'source_refused',
  'unknown_record',
  'invalid_value',
  'rule_broken',
  'restart_required',
  'drift',
  'held',
  'apply_failed',
  'on_trial',
  'fleet_unreachable',
  'process_behind',
  'storage',
  'slow_call',
  'not_responding',
] as const;

export type ProblemKind = (typeof PROBLEM_KINDS)[number];

export interface StatusProblem {
  kind: ProblemKind;
  /** What it is about, such as a record, a file or a program. It holds no value and no content. */
  subject: string;
  message: string;
  /** The message may hold what a file does, as a program's complaint can. */
  quotesFile?: boolean | undefined;
}

export interface ProblemDetail extends StatusProblem {
  /** When this process first saw it. */
  since: string;
}

/** Tells its problems as they are now, at no cost worth counting, so that each goes when its cause does. */
export interface ProblemSource {
  readonly problems: readonly StatusProblem[];
}

export class ProblemList {
  /** The list as it was at the last change of status. */
  latest: ProblemDetail[] = [];
  #isAnnouncing = false;
  readonly #sources: ProblemSource[] = [];
  #since = new Map<string, string>();

  add(...sources: ProblemSource[]): void {
    this.#sources.push(...sources);
  }

  /** Builds the list once for all the listeners to a change of status, of which one may report a further change. */
  announce(listeners: readonly (() => void)[]): void {
    const wasAnnouncing = this.#isAnnouncing;
    this.latest = this.#build();
    this.#isAnnouncing = true;
    try {
      for (const listener of listeners) listener();
    } finally {
      this.#isAnnouncing = wasAnnouncing;
    }
  }

  list(): ProblemDetail[] {
    return this.#isAnnouncing ? this.latest : this.#build();
  }

  #build(): ProblemDetail[] {
    const since = new Map<string, string>();
    const details = new Map<string, ProblemDetail>();
    let now: string | undefined;
    for (const problem of this.#sources.flatMap(({ problems }) => problems)) {
      const key = `${problem.kind} ${problem.subject}`;
      now ??= new Date().toISOString();
      const detail = { ...problem, since: this.#since.get(key) ?? now };
      since.set(key, detail.since);
      details.set(`${key} ${problem.message}`, detail);
    }
    this.#since = since;
    return [...details.values()];
  }
}

/** These have fields of their own in the status or the list of processes, and so are left out of the sentences. */
const WITH_OWN_FIELD: readonly ProblemKind[] = ['restart_required', 'on_trial', 'not_responding'];

export function sentencesOf(problems: readonly StatusProblem[]): string[] {
  return problems.flatMap(({ kind, message }) => (WITH_OWN_FIELD.includes(kind) ? [] : message));
}

/** The problem as it is shown to someone who may not see the content of files. */
export function withoutContent(problem: ProblemDetail): ProblemDetail {
  if (!problem.quotesFile) return problem;
  return { ...problem, message: `${problem.subject}: the details may quote a file, so they take write access.` };
}

export function awaitingRestartIn(problems: readonly StatusProblem[]): string[] {
  return [...new Set(problems.flatMap(({ kind, subject }) => (kind === 'restart_required' ? subject : [])))];
}

export function notResponding(pid: number): StatusProblem {
  return { kind: 'not_responding', subject: `process ${pid}`, message: `Process ${pid} is not responding.` };
}

export function awaitsRestart(record: string): StatusProblem {
  return { kind: 'restart_required', subject: record, message: `${record}: its new value waits for a restart.` };
}
