import type { Limits } from '../protocol/limits.js';
import type { HealthChecks } from './health.js';
import type { ProcessGroup } from './processes.js';

const TICK_MS = 100;
const LONGEST_MESSAGE = 500;
/** What the health checks call a process that gives no answer. */
export const SILENT_PROCESS = 'process';

export interface Observed {
  health: HealthChecks;
  processes: ProcessGroup;
  limits: Limits;
}

/** A check may fail for a cause that is not the change. A crash is a stall or the death of a process. */
export interface Harm {
  kind: 'check' | 'crash';
  /** Any reader may see it. */
  reason: string;
  /** What a program printed, which may quote a file. */
  output?: string;
}

/** The names of the checks that pass in every process, and of the others. */
export async function baselineOf({ health }: Observed): Promise<{ passing: string[]; failing: string[] }> {
  const { checks } = await health.run();
  const failing = new Set(checks.flatMap(({ name, outcome }) => (outcome === 'passed' ? [] : name)));
  return {
    passing: [...new Set(checks.map(({ name }) => name))].filter((name) => !failing.has(name)),
    failing: [...failing],
  };
}

/** Watches a service for harm that a change on trial may have done, until it is stopped. */
export class Observation {
  #crash: Harm | undefined;
  /** The checks that failed when it last looked, by process, since one after another may fail as they are replaced. */
  #failed = new Set<string>();
  #tickedAt = performance.now();
  readonly #timer = setInterval(() => this.#tick(), TICK_MS).unref();
  readonly #stopListening: () => void;

  constructor(
    private readonly ports: Observed,
    /** The checks that passed before the change. No other is a judge of it. */
    private readonly passing: readonly string[],
    /** Told of a crash at once. */
    private readonly onCrash: () => void,
  ) {
    this.#stopListening = ports.processes.deaths.add((pid) => this.#crashed(`Process ${pid} died.`));
  }

  /** Whether a check has failed once, so that there is no verdict until it has been run again. */
  get isInDoubt(): boolean {
    return this.#failed.size > 0;
  }

  get crash(): Harm | undefined {
    this.#tick();
    return this.#crash;
  }

  /** Runs the checks. One that has failed twice running is harm. It never rejects. */
  async look(): Promise<Harm | undefined> {
    const report = this.#crash ? undefined : await this.ports.health.run().catch(() => undefined);
    if (this.crash || !report) return this.#crash;
    const failed = report.checks.filter(
      ({ name, outcome }) => outcome !== 'passed' && (name === SILENT_PROCESS || this.passing.includes(name)),
    );
    const again = failed.find(({ name, pid }) => this.#failed.has(`${pid} ${name}`));
    this.#failed = new Set(failed.map(({ name, pid }) => `${pid} ${name}`));
    if (again?.name === SILENT_PROCESS) return { kind: 'crash', reason: `Process ${again.pid} stopped responding.` };
    if (!again) return undefined;
    const [failure, message = ''] = [`The health check ${again.name} failed`, again.message?.slice(0, LONGEST_MESSAGE)];
    if (again.name.startsWith('program:')) return { kind: 'check', reason: `${failure}.`, output: message };
    return { kind: 'check', reason: message ? `${failure}: ${message}` : `${failure}.` };
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#stopListening();
  }

  #tick(): void {
    const now = performance.now();
    const stalledMs = Math.round(now - this.#tickedAt - TICK_MS);
    this.#tickedAt = now;
    if (stalledMs >= this.ports.limits.unresponsiveMs) this.#crashed(`The main thread stalled for ${stalledMs} ms.`);
  }

  #crashed(reason: string): void {
    if (this.#crash) return;
    this.#crash = { kind: 'crash', reason };
    this.onCrash();
  }
}
