import { deferred } from '../support/deferred.js';
import { refuseUnknownKeys } from '../support/options.js';
import { explain, isError } from '../support/thrown.js';
import { LONGEST_DELAY_MS } from '../support/time.js';
import type { ProcessAnswer, ProcessGroup } from './processes.js';

const CHECK_TIMEOUT_MS = 2000;

export interface CheckResult {
  name: string;
  outcome: 'passed' | 'failed' | 'timeout';
  timeMs: number;
  /** Why it did not pass, with secrets masked. */
  message?: string;
  /** Where it ran, in a shared service. */
  pid?: number;
  /** It counts for readiness alone. */
  readiness?: boolean;
}

export interface HealthReport {
  /** Every process answered, and every check passed but for those of readiness. */
  isHealthy: boolean;
  /** Every check passed, it does not drain, and it has its configuration. */
  isReady: boolean;
  isDraining: boolean;
  /** Set while it has a problem of the kind `not_configured`. */
  isNotConfigured?: boolean;
  checks: CheckResult[];
}

type CheckFunction = (signal: AbortSignal) => unknown;
type Scope = 'all' | 'liveness';

/** What `sockctl server health` asks of the service. */
export interface Health {
  /**
   * Adds a check. It fails if `fn` throws, or returns false, an Error, a response that is not ok or
   * `{ status: 'down' }`, or takes longer than `timeoutMs` (2 seconds by default). The signal is aborted at that
   * limit. With `readiness`, its failure makes the service not ready, and leaves it healthy. Returns what removes it.
   *
   * @example
   * plane.health.check('database', () => pool.query('select 1'));
   */
  check(name: string, fn: CheckFunction, options?: { timeoutMs?: number; readiness?: boolean }): () => void;
  /** Runs all checks side by side, in every process. `liveness` skips those of readiness, so `isReady` is false. */
  run(options?: { liveness?: boolean }): Promise<HealthReport>;
}

/** A process sends its problem with its checks' results, but it is no check: a fleet's trial must not fail by it. */
type Finding = CheckResult & { isProblem?: boolean };

const NOT_CONFIGURED: Finding = {
  name: 'not_configured',
  outcome: 'failed',
  timeMs: 0,
  message: 'It does not yet run on its configuration.',
  readiness: true,
  isProblem: true,
};

interface Dependencies {
  processes: ProcessGroup;
  isDraining(): boolean;
  isNotConfigured(): boolean;
  scrub(text: string): string;
}

export class HealthChecks implements Health {
  /** By name, whether each check passed in every process at the latest run. */
  readonly latest = new Map<string, boolean>();
  onLatest: (() => void) | undefined;
  readonly #checks = new Map<string, Check>();
  readonly #setLatest: (results: Pick<CheckResult, 'name' | 'outcome'>[]) => void;
  readonly #runInEach: (scope: Scope) => Promise<ProcessAnswer<Finding[]>[]>;
  /** From the latest run that had them. */
  #readinessResults: CheckResult[] = [];

  constructor(private readonly context: Dependencies) {
    this.#runInEach = context.processes.inEach('health', (scope?: Scope) => this.#runHere(scope));
    this.#setLatest = context.processes.inAll('health.latest', (results) => {
      const { latest } = this;
      latest.clear();
      for (const { name, outcome } of results) latest.set(name, outcome === 'passed' && latest.get(name) !== false);
      this.onLatest?.();
    });
  }

  check(name: string, fn: CheckFunction, options: { timeoutMs?: number; readiness?: boolean } = {}): () => void {
    refuseUnknownKeys('health.check', options, ['timeoutMs', 'readiness']);
    const { timeoutMs = CHECK_TIMEOUT_MS, readiness = false } = options;
    if (typeof name !== 'string' || name === '' || typeof fn !== 'function')
      throw new TypeError('health.check takes a name and a function.');
    if (!(typeof timeoutMs === 'number' && timeoutMs >= 1 && timeoutMs <= LONGEST_DELAY_MS))
      throw new TypeError(`The health check ${name}: timeoutMs must be from 1 to ${LONGEST_DELAY_MS}.`);
    if (typeof readiness !== 'boolean')
      throw new TypeError(`The health check ${name}: readiness must be true or false.`);
    return this.#add(new Check(name, fn, timeoutMs, 'each process', readiness));
  }

  /** For what the processes have in common, such as a program. */
  checkInLeader(name: string, fn: CheckFunction, timeoutMs: number): void {
    this.#add(new Check(name, fn, timeoutMs, 'leader'));
  }

  async run({ liveness = false } = {}): Promise<HealthReport> {
    const isShared = this.context.processes.role !== undefined;
    const start = performance.now();
    const answers = await this.#runInEach(liveness ? 'liveness' : 'all');
    const all = answers.flatMap(({ pid, value, error }) => {
      const message = error ?? `It is not responding. "sockctl server backtrace --pid ${pid}" shows where it is.`;
      const results: Finding[] = value ?? [{ name: 'process', outcome: 'failed', timeMs: msSince(start), message }];
      return isShared ? results.map((result) => ({ ...result, pid })) : results;
    });
    const checks = all.filter(({ isProblem }) => !isProblem);
    if (!liveness) this.#readinessResults = checks.filter(({ readiness }) => readiness);
    const skipped = liveness ? this.#readinessResults.filter(({ name }) => this.latest.has(name)) : [];
    this.#setLatest([...checks, ...skipped].map(({ name, outcome }) => ({ name, outcome })));
    const failed = checks.filter(({ outcome }) => outcome !== 'passed');
    const isHealthy = failed.every(({ readiness }) => readiness);
    const isNotConfigured = checks.length < all.length;
    const isDraining = this.context.isDraining();
    const isReady = !liveness && failed.length === 0 && !isDraining && !isNotConfigured;
    return { isHealthy, isReady, isDraining, ...(isNotConfigured && { isNotConfigured }), checks };
  }

  /** Fails the checks that are running, so that none holds up the closing of the plane. */
  stop(): void {
    for (const check of this.#checks.values()) check.stop();
  }

  #add(check: Check): () => void {
    const { name } = check;
    if (this.#checks.has(name)) throw new TypeError(`There is already a health check named ${name}.`);
    this.#checks.set(name, check);
    return () => {
      if (this.#checks.get(name) !== check) return;
      this.#checks.delete(name);
      this.latest.delete(name);
      this.onLatest?.();
    };
  }

  /** The first release gives no scope, and would have the service restarted for a readiness check that failed. */
  async #runHere(scope: Scope | undefined): Promise<Finding[]> {
    const { processes, scrub } = this.context;
    const checks = [...this.#checks.values()].filter(
      ({ runsIn, readiness }) =>
        (runsIn === 'each process' || processes.role !== 'follower') && !(readiness && scope === 'liveness'),
    );
    const results: Finding[] = await Promise.all(checks.map((check) => check.run()));
    if (this.context.isNotConfigured()) results.push(NOT_CONFIGURED);
    return results.map((result) => {
      if (result.outcome === 'passed') return result;
      const message = scrub(result.message ?? '');
      if (result.readiness && !scope) return { ...result, outcome: 'passed', message: `Not ready: ${message}` };
      return { ...result, ...(message && { message }) };
    });
  }
}

interface Attempt {
  start: number;
  result: Promise<CheckResult>;
  stop(): void;
}

class Check {
  /** Kept until the function ends, even past its limit, so that probes cannot pile up calls of one that hangs. */
  #attempt: Attempt | undefined;

  constructor(
    readonly name: string,
    private readonly fn: CheckFunction,
    private readonly timeoutMs: number,
    readonly runsIn: 'each process' | 'leader',
    readonly readiness = false,
  ) {}

  async run(): Promise<CheckResult> {
    this.#attempt ??= this.#begin();
    const { start, result } = this.#attempt;
    return { ...(await result), timeMs: msSince(start), ...(this.readiness && { readiness: true }) };
  }

  stop(): void {
    this.#attempt?.stop();
  }

  #begin(): Attempt {
    const { name, fn, timeoutMs } = this;
    const controller = new AbortController();
    const tooLong = `It took longer than ${timeoutMs} ms.`;
    const start = performance.now();
    const { promise: result, resolve } = deferred<CheckResult>();
    const end = (outcome: CheckResult['outcome'], message?: string): void => {
      clearTimeout(timer);
      resolve({ name, outcome, timeMs: msSince(start), ...(message && { message }) });
    };
    const abandon = (outcome: CheckResult['outcome'], message: string): void => {
      end(outcome, message);
      controller.abort(new Error(message));
    };
    const timer = setTimeout(() => abandon('timeout', tooLong), timeoutMs);
    void Promise.resolve(controller.signal)
      .then(fn)
      .then(failureIn)
      .catch(explain)
      .then((problem) => {
        this.#attempt = undefined;
        // A function that blocks the thread ends before its timer can fire.
        if (msSince(start) > timeoutMs) end('timeout', tooLong);
        else end(problem === undefined ? 'passed' : 'failed', problem);
      });
    return { start, result, stop: () => abandon('failed', 'The service is stopping.') };
  }
}

/** Why a returned value is a failure, if it is a usual sign of one. Any other, such as a query's rows, passes. */
function failureIn(value: unknown): string | undefined {
  if (isError(value)) return explain(value);
  if (value === false || Number.isNaN(value) || isFailedStatus(value)) return `It returned ${value}.`;
  if (typeof value !== 'object' || value === null) return undefined;
  const fields = value as Record<string, unknown>;
  const { status, statusCode = status, headers, error, message } = fields;
  const reason = error ?? message;
  const detail = isError(reason) || typeof reason === 'string' ? ` ${explain(reason)}` : '';
  if (headers && typeof statusCode === 'number' && (fields.ok === false || statusCode >= 400))
    return `It returned a response with the status ${statusCode}.`;
  if (isFailedStatus(status)) return `It returned the status ${status}.${detail}`;
  const flag = ['ok', 'healthy', 'isHealthy'].find((name) => fields[name] === false);
  return flag && `It returned ${flag}: false.${detail}`;
}

function isFailedStatus(status: unknown): boolean {
  return typeof status === 'string' && /^(down|fail|failed|error|unhealthy|out_of_service)$/i.test(status);
}

function msSince(start: number): number {
  return Math.round(performance.now() - start);
}
