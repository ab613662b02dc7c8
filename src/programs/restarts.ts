import type { Candidate } from '../config/commit/candidate.js';
import { digestOf } from '../config/commit/contents.js';
import type { Step } from '../config/commit/step.js';
import { valueIn } from '../config/records/record-values.js';
import type { StatusProblem } from '../problems/problems.js';
import type { RecordEntry } from '../records/record.js';
import type { Store, Writes } from '../state/store.js';
import { isSame, type Value } from '../support/values.js';
import type { Program } from './program.js';
import type { ProgramPlan } from './program-plan.js';
import type { ProgramStep } from './program-step.js';

/** A row of the table `restarts`. */
interface Row {
  /** For each `restart` record that its templates read, the digest of the value that the program runs with. */
  running: Record<string, string>;
  /** The records whose value is another by now. */
  records: string[];
  /** What its `needsRestart` last printed. */
  reported: string[];
  /** A restart was asked for, and is not known to have ended. */
  begun?: true;
}

const EMPTY: Row = { running: {}, records: [], reported: [] };

/** Keeps track of what waits for a restart of a program. */
export class Restarts {
  readonly #rows: ReadonlyMap<string, Row>;
  /** The programs that this process has committed to. For any other, a restart that was begun was cut short. */
  readonly #seen = new Set<Program>();

  constructor(store: Store) {
    this.#rows = store.table('restarts');
  }

  problemsOf(program: Program): StatusProblem[] {
    return waitingIn(this.#rowOf(program)).map((subject) => ({
      kind: 'restart_required',
      subject,
      message: `${subject}: its new value waits for a restart of ${program.name}.${program.has('restart') ? ' "sockctl config reload --restart" does that.' : ''}`,
    }));
  }

  /** A commit that asks for it restarts the programs that it changes or that wait, or else all that it touches. */
  choose(plans: ReadonlyMap<Program, ProgramPlan>, { restart, noApply }: Candidate): Program[] {
    const able = [...plans.keys()].filter((program) => program.has('restart') && !noApply);
    const wasCutShort = (program: Program): unknown => this.#rowOf(program).begun && !this.#seen.has(program);
    if (restart !== true) return able.filter((one) => wasCutShort(one) || (restart || []).includes(one.name));
    const due = able.filter((one) => plans.get(one)?.changes.length || waitingIn(this.#rowOf(one)).length);
    return due.length > 0 ? due : able;
  }

  /** The step that stores what comes of the program's own step, or of its having none. */
  stepsFor(program: Program, plan: ProgramPlan, own: ProgramStep | undefined): Step[] {
    return isTracked(program) ? [this.#step(program, plan, own)] : [];
  }

  #step(program: Program, plan: ProgramPlan, own: ProgramStep | undefined): Step {
    const { candidate, report } = plan;
    const read = program.has('restart') ? plan.restarting : [];
    const before = this.#rowOf(program);
    const digests = (value: (entry: RecordEntry) => Value): Row['running'] =>
      Object.fromEntries(read.map((entry) => [entry.name, digestOf(JSON.stringify(value(entry)))]));
    const sides = { old: digests((entry) => entry.committed), new: digests((entry) => valueIn(candidate, entry)) };
    // Where nothing is stored yet, the program is taken to run on the files that are there.
    const assumed = plan.changes.some(({ options }) => options.before && !options.isInPlace) ? sides.old : sides.new;
    const rowFor = (side: 'old' | 'new', restartedOn = own?.restartedOn): Row => {
      const running = restartedOn ? sides[restartedOn] : { ...assumed, ...before.running };
      const records = Object.keys(sides[side]).filter((name) => sides[side][name] !== running[name]);
      const reported = restartedOn ? [] : ((side === 'new' ? own?.reported : undefined) ?? before.reported);
      return { running, records, reported, ...(own?.restarts && restartedOn !== side && { begun: true }) };
    };
    const writesFor = (row: Row): Writes =>
      isSame(row, this.#rowOf(program)) ? {} : { restarts: [[program.name, row]] };
    const tell = (row: Row): void => {
      // As for any record, the reply leaves out one that the change does not name.
      const isNamed = (name: string): boolean => !!candidate.records?.has(name) || row.reported.includes(name);
      report.awaitsProgram.set(program.name, waitingIn(row).filter(isNamed));
    };
    tell({ ...rowFor('new', own?.restarts ? 'new' : undefined), reported: [] });
    return {
      label: program.name,
      key: `restart ${program.name}`,
      actions: {},
      intent: (): Writes => (own?.restarts ? { restarts: [[program.name, { ...before, begun: true }]] } : {}),
      writes: () => writesFor(rowFor('new')),
      undoneWrites: () => writesFor(own?.restartedOn ? rowFor('old') : before),
      publish: () => {
        this.#seen.add(program);
        tell(this.#rowOf(program));
      },
    };
  }

  #rowOf(program: Program): Row {
    return (isTracked(program) && this.#rows.get(program.name)) || EMPTY;
  }
}

function isTracked(program: Program): boolean {
  return program.has('restart') || program.has('needsRestart');
}

function waitingIn({ records, reported }: Row): string[] {
  return [...new Set([...records, ...reported])];
}
