import { baselineOf, Observation, SILENT_PROCESS } from '../../core/observation.js';
import type { Ports } from '../../core/ports.js';

/** Finds the harm that one push does on this member, apart from what was wrong before it. */
export class TrialWatch {
  /** The checks that failed before the push, and so are no judge of it. */
  excused: string[] = [];
  #formerFaults: string[] = [];
  #observation: Observation | undefined;

  constructor(private readonly ports: Ports) {}

  /** A process that gives no answer is never excused. */
  async beforeDryRun(): Promise<void> {
    this.excused = (await baselineOf(this.ports)).failing.filter((name) => name !== SILENT_PROCESS);
  }

  /** A check that has recovered since the dry run counts again. */
  async beforeCommit(): Promise<void> {
    const failing = this.excused.length > 0 ? (await baselineOf(this.ports)).failing : [];
    this.excused = this.excused.filter((name) => failing.includes(name));
    this.#formerFaults = this.#faults;
    // A hook may block the thread for as long as a commit allows, so only a death counts until the commit has ended.
    this.#observe(Infinity);
  }

  afterCommit(): void {
    if (!this.#observation?.crash) this.#observe(this.ports.limits.unresponsiveMs);
  }

  /** Runs the health checks, and gives a sentence on each harm. One failure is enough. */
  async look(): Promise<string[]> {
    const { checks } = await this.ports.health.run();
    const crash = this.#observation?.crash;
    if (crash) return [crash.reason];
    return checks
      .filter(({ name, outcome }) => outcome !== 'passed' && !this.excused.includes(name))
      .map(({ name, message }) => `The health check ${name} failed${message ? `: ${message}` : '.'}`);
  }

  /** Once the push has been undone, what has not taken that. */
  get undoFaults(): string[] {
    return this.#faults.filter((message) => !this.#formerFaults.includes(message));
  }

  stop(): void {
    this.#observation?.stop();
  }

  get #faults(): string[] {
    return this.ports.problems.list().flatMap(({ kind, message }) => (kind === 'apply_failed' ? message : []));
  }

  #observe(unresponsiveMs: number): void {
    const { health, processes, limits } = this.ports;
    this.stop();
    this.#observation = new Observation({ health, processes, limits: { ...limits, unresponsiveMs } }, [], () => {});
  }
}
