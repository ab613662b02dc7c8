// traffic/ holds the participants that steer traffic: the states of upstream hosts, and the drain.

import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import { Hooks } from '../../support/hooks.js';
import { refuseUnknownKeys } from '../../support/options.js';
import { messageOf } from '../../support/thrown.js';
import { type Deadline, deadlineIn, deadlineReader, msLeft, wallTimeOf } from '../../support/time.js';
import { DeadlineTasks } from '../commit/background.js';
import type { Candidate, HostMark } from '../commit/candidate.js';
import { hookSteps } from '../commit/hook-steps.js';
import type { Origin } from '../commit/pipeline.js';
import type { Participant, Step } from '../commit/step.js';
import type { ConfigContext } from '../context.js';
import { HostNotes, type Notes } from './host-notes.js';

const REASONS = ['active', 'local', 'manual', 'self_detect'] as const;
/** Templates print these names as they are, so a name can hold nothing that a config file would act on. */
const HOST_NAME = /^[\w[][\w.:[\]-]{0,254}$/;
const LONGEST_COMMENT = 1000;
/** A service may ask about names that its clients choose. */
const MOST_ASKED_NAMES = 1000;

export type HostReason = (typeof REASONS)[number];

type Marks = Partial<Record<HostReason, HostMark>>;

export interface HostState {
  name: string;
  /** A host is up when no reason holds it down. */
  up: boolean;
  down: Partial<Record<HostReason, Omit<HostMark, 'timing'>>>;
}

export interface HostChange {
  up: boolean;
  /** `manual` by default. Marking a host up lifts only this reason. */
  reason?: HostReason | undefined;
  /** Brings the host back after this long. */
  seconds?: number | undefined;
  /** Why the host is down. It is kept for as long as the mark is. */
  comment?: string | undefined;
}

/** The upstreams that have been marked up or down. Their states are kept across restarts. */
export interface Hosts {
  /** True for a host that has never been marked. Cheap enough for a hot path. */
  isUp(name: string): boolean;
  get(name: string): HostState | undefined;
  list(): HostState[];
  /** For each reason that holds the host down, who marked it and why. Only a note with a comment outlasts a restart. */
  notes(name: string): Notes;
  /** The names that a template spells out or last looked up, and the first thousand that `isUp` was asked about. */
  usedNames(): string[];
  /** Runs `hook` when a host goes up or down. A throw undoes that. Returns what removes the hook. */
  onChange(hook: (name: string, up: boolean) => unknown): () => void;
  set(names: readonly string[], change: HostChange, origin?: Origin): Promise<void>;
}

export class HostTable implements Hosts, Participant {
  readonly #stored: ReadonlyMap<string, Marks>;
  /** What the service sees, which runs ahead of what is stored while a change is being applied. */
  readonly #down = new Set<string>();
  readonly #asked = new Set<string>();
  readonly #notes: HostNotes;
  readonly #hooks = new Hooks<[string, boolean]>();
  readonly #tasks: DeadlineTasks;
  #isStopped = false;

  readonly set: Hosts['set'];

  constructor(private readonly context: ConfigContext) {
    const { store, pipeline, route } = context;
    const set = route('hosts.set', (origin, names: readonly string[], change: HostChange) =>
      this.#set(names, change, origin),
    );
    this.set = (names, change, origin = {}) => set(origin, names, change);
    this.#stored = store.table('hosts');
    this.#notes = new HostNotes(store);
    this.#tasks = new DeadlineTasks(pipeline.queue, (until) => this.#expire(until));
    for (const [name, marks] of this.#stored) if (!isClear(unexpired(marks))) this.#down.add(name);
  }

  isUp(name: string): boolean {
    if (this.#asked.size < MOST_ASKED_NAMES) this.#asked.add(name);
    return !this.#down.has(name);
  }

  notes(name: string): Notes {
    return this.#notes.of(name);
  }

  usedNames(): string[] {
    const names = new Set([...this.context.files.hostNames, ...this.#asked]);
    return [...names].filter((name) => typeof name === 'string' && HOST_NAME.test(name));
  }

  get(name: string): HostState | undefined {
    const marks = this.#stored.get(name);
    return marks && stateOf(name, marks);
  }

  list(): HostState[] {
    return [...this.#stored].map(([name, marks]) => stateOf(name, marks));
  }

  /** Whether each known host is up. */
  view(): Map<string, boolean> {
    return new Map([...this.#stored.keys()].map((name) => [name, !this.#down.has(name)]));
  }

  onChange(hook: (name: string, up: boolean) => unknown): () => void {
    return this.#hooks.add(hook);
  }

  async #set(names: readonly string[], change: HostChange, origin: Origin): Promise<void> {
    refuseUnknownKeys('hosts.set', change, ['up', 'reason', 'seconds', 'comment']);
    const { up, reason = 'manual', seconds = 0, comment } = change;
    if (!REASONS.includes(reason)) throw new TypeError(`The reason must be one of: ${REASONS.join(', ')}.`);
    if (!(seconds >= 0 && Number.isFinite(seconds))) throw new TypeError('seconds must be a number, and not negative.');
    if (comment !== undefined && (typeof comment !== 'string' || comment.length > LONGEST_COMMENT))
      throw new TypeError(`comment must be text of at most ${LONGEST_COMMENT} characters.`);
    const problems = names
      .filter((name) => !HOST_NAME.test(name))
      .map((name) => `${JSON.stringify(name.slice(0, 300))} is no host name: use letters, digits and . : _ - [ ].`);
    if (problems.length > 0)
      throw new ExecutionError(problems.map((message) => ({ code: ProblemCode.ValueRefused, message })));
    const { pipeline } = this.context;
    await pipeline.exclusively(() => {
      const mark = markFor(seconds);
      const marked = names.map((name): [string, Marks] => {
        const { [reason]: _lifted, ...others } = this.#stored.get(name) ?? {};
        return [name, up ? others : { ...others, [reason]: mark }];
      });
      const hosts = new Map(marked);
      const notes = { [reason]: { who: origin.who?.name ?? 'host', comment } };
      return pipeline.commit({ hosts }, { signal: origin.signal }, () => this.#notes.step(hosts, notes));
    });
  }

  /** The candidate that brings each host to its stored state, where this process sees it otherwise. */
  get storedTarget(): Candidate {
    const marks = [...this.#stored].map(([name, stored]) => [name, unexpired(stored)] as const);
    return { hosts: new Map(marks.filter(([name, current]) => isClear(current) === this.#down.has(name))) };
  }

  plan({ hosts }: Candidate): Step[] {
    if (!hosts) return [];
    const states = [...hosts].map(([name, marks]) => stateOf(name, marks));
    const flipped = states.filter(({ name, up }) => up === this.#down.has(name));
    const swap = (forward: boolean) => (): void => {
      for (const { name, up } of flipped) this.#down[up === forward ? 'delete' : 'add'](name);
    };
    const publish = (): void => {
      this.#watch();
      for (const state of states) this.context.announce('hosts', state);
    };
    return [
      {
        label: 'The hosts',
        actions: { install: swap(true) },
        undo: { install: swap(false) },
        writes: () => ({ hosts: [...hosts] }),
        publish,
      },
      ...flipped.flatMap(({ name, up }) =>
        hookSteps<[string, boolean]>(`${name}: onChange`, this.#hooks, {
          next: [name, up],
          current: () => [name, !this.#down.has(name)],
        }),
      ),
    ];
  }

  /** Lifts the marks whose time has passed, and goes on doing so. */
  start(): Promise<void> {
    this.#isStopped = false;
    this.#watch();
    return this.#tasks.runDue();
  }

  async #expire(time: number): Promise<void> {
    const { pipeline, holds, log } = this.context;
    const expired = [...this.#stored].filter(([, marks]) => deadlinesOf(marks).some(({ until }) => until === time));
    try {
      const hosts = new Map(expired.map(([name, marks]) => [name, unexpired(marks)]));
      await pipeline.commit({ hosts, ...holds.atDeadline }, {}, () => this.#notes.step(hosts, {}));
    } catch (error) {
      log.error({}, `A host could not be brought back, and that will be tried again. ${messageOf(error)}`);
    }
  }

  stop(): void {
    this.#isStopped = true;
    this.#watch();
  }

  #watch(): void {
    this.#tasks.watch(this.#isStopped ? [] : [...this.#stored.values()].flatMap(deadlinesOf));
  }
}

function markFor(seconds: number): HostMark {
  return {
    since: Date.now(),
    seconds,
    ...(seconds > 0 && { timing: deadlineIn(Math.min(seconds * 1000, Number.MAX_SAFE_INTEGER)).timing }),
  };
}

const deadlineOf = deadlineReader(({ since, seconds, timing }: HostMark) => ({
  until: since + seconds * 1000,
  timing,
}));

function deadlinesOf(marks: Marks): Deadline[] {
  return Object.values(marks)
    .filter(({ seconds }) => seconds > 0)
    .map(deadlineOf);
}

/** Readers add `seconds` to `since`, so it moves with a step of the wall clock. */
function stateOf(name: string, marks: Marks): HostState {
  const down = Object.entries(marks).map(([reason, mark]) => {
    const { since, seconds } = mark;
    const stepMs = seconds > 0 ? wallTimeOf(deadlineOf(mark)) - deadlineOf(mark).until : 0;
    return [reason, { since: since + (stepMs || 0), seconds }];
  });
  return { name, up: isClear(marks), down: Object.fromEntries(down) };
}

function isClear(marks: Marks): boolean {
  return Object.keys(marks).length === 0;
}

function unexpired(marks: Marks): Marks {
  return Object.fromEntries(
    Object.entries(marks).filter(([, mark]) => mark.seconds === 0 || msLeft(deadlineOf(mark)) > 0),
  );
}
