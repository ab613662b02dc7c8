import { setTimeout as sleep } from 'node:timers/promises';
import type { Ports } from '../../core/ports.js';
import type { StatusProblem } from '../../problems/problems.js';
import { listed } from '../name-lists.js';
import type { FleetSettings } from '../settings.js';
import type { LocalConfig } from './local-config.js';

const POLL_MS = 20;

/** Keeps a member that started with no state from being ready on its defaults. It runs in each of its processes. */
export class Joining {
  #startedOnDefaults: boolean;
  /** The `restart` records that the first version set. Those of later versions leave a running member ready. */
  #setTooLate: string[] | undefined;

  constructor(
    private readonly ports: Ports,
    private readonly local: LocalConfig,
    private readonly settings: FleetSettings,
  ) {
    this.#startedOnDefaults = local.hasNoState || local.isJoining;
    ports.server.whileServing(async () => {
      if (local.hasNoState) await local.setJoining(true).catch(() => {});
    });
    ports.server.whileListening(() => this.#start());
  }

  get problems(): StatusProblem[] {
    const subject = `fleet ${this.settings.name}`;
    const problem = (message: string): StatusProblem[] => [{ kind: 'not_configured', subject, message }];
    if (!this.#isConfigured)
      return problem(`This member started with no state, and does not yet run on the version of the ${subject}.`);
    const names = this.#startedOnDefaults ? this.ports.records.awaitingRestart : [];
    const late = names.filter((name) => this.#setTooLate?.includes(name) ?? true);
    if (late.length === 0) return [];
    return problem(
      `This member started on the default of ${listed(late)}, which the fleet sets and which takes a restart. Restart it. To have a new member start on the fleet's version, set fleet.wait_ms (waitMs), or raise it.`,
    );
  }

  /** A version counts from the start of its bake, since it runs by then. */
  get #isConfigured(): boolean {
    return !this.local.isJoining || this.local.isBaking;
  }

  async #start(): Promise<void> {
    const { ports, local, settings } = this;
    const { commits, records, server } = ports;
    this.#startedOnDefaults ||= local.isJoining;
    if (!this.#startedOnDefaults) return;
    const end = performance.now() + settings.waitMs;
    while (!this.#isConfigured && !server.isClosing && performance.now() < end) await sleep(POLL_MS);
    // A follower's store is ahead of its records until the commit has ended.
    if (settings.waitMs > 0 && this.#isConfigured) await commits.betweenCommits(async () => records.startOnCommitted());
    ports.onStatusChange(() => {
      if (this.#setTooLate || local.isJoining) return;
      void commits.betweenCommits(async () => {
        this.#setTooLate ??= records.awaitingRestart;
      });
    });
    ports.statusChanged();
  }
}
