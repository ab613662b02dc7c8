import type { Gauge } from '../records/metrics/api.js';
import type { MetricTable } from '../records/metrics/table.js';
import { type RequestTable, ROWS, type Row } from './table.js';

const TICK_MS = 250;
/** Past this many in flight, a request is only counted. */
const MOST_KEPT = 65_536;

/** One request in flight. Its texts are the strings that Node has, and not copies. */
export class Tracked implements Row {
  readonly startedAt = process.uptime();
  row: number | undefined;
  hasEnded = false;
  /** Its neighbours, while it waits for a row. */
  older: Tracked | undefined;
  newer: Tracked | undefined;

  /** @param isOver asked at each tick, for the ends that Node does not announce */
  constructor(
    readonly method: string,
    readonly peer: string,
    readonly path: string,
    readonly isOver?: () => boolean,
  ) {}
}

/** Counts the requests of one direction, and keeps the oldest in the table. The others wait for a row, in order. */
export class Tracker {
  readonly #inRows: (Tracked | undefined)[] = Array.from({ length: ROWS });
  readonly #freeRows = Array.from({ length: ROWS }, (_, at) => ROWS - 1 - at);
  /** Both ends of the ring of those that wait. */
  readonly #waiting = new Tracked('', '', '');
  #gauges: { count: Gauge; oldest: Gauge } | undefined;
  #isStopped = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly direction: 'incoming' | 'outgoing',
    private readonly table: RequestTable,
    private readonly metrics: MetricTable,
  ) {
    this.#waiting.older = this.#waiting.newer = this.#waiting;
    table.isTracking = true;
  }

  start(request: Tracked): void {
    const row = this.#freeRows.pop();
    if (row !== undefined) this.#place(request, row);
    else if (this.table.count < MOST_KEPT) {
      link(this.#waiting.older as Tracked, request);
      link(request, this.#waiting);
    }
    this.#count(1);
    this.#timer ??= setInterval(() => this.#tick(), TICK_MS).unref();
  }

  /** It may be called more than once. */
  end(request: Tracked): void {
    if (request.hasEnded || this.#isStopped) return;
    request.hasEnded = true;
    this.#count(-1);
    unlink(request);
    const { row } = request;
    if (row === undefined) return;
    this.table.clear(row);
    this.#inRows[row] = undefined;
    const next = this.#waiting.newer as Tracked;
    if (next === this.#waiting) this.#freeRows.push(row);
    else this.#place(next, row);
  }

  /** It leaves the table empty, for the next tracker if `listen` is tried again. */
  stop(): void {
    this.#isStopped = true;
    for (const [row, request] of this.#inRows.entries()) if (request) this.table.clear(row);
    if (this.#gauges) this.#count(-this.table.count);
    this.table.isTracking = false;
    this.#stopTicking();
  }

  #stopTicking(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #place(request: Tracked, row: number): void {
    unlink(request);
    request.row = row;
    this.#inRows[row] = request;
    this.table.fill(row, request);
  }

  /** They come with the first request, and have no `read`, so that a scrape need not wait for the main thread. */
  #declareGauges(): { count: Gauge; oldest: Gauge } {
    const gauge = (suffix: string, description: string): Gauge =>
      this.metrics.gauge(`sockctl.requests.${this.direction}${suffix}`, { description, replaceable: true });
    return {
      count: gauge('', `HTTP requests in flight, ${this.direction}`),
      oldest: gauge('_oldest_seconds', `The age of the oldest ${this.direction} request in flight`),
    };
  }

  #count(change: number): void {
    this.#gauges ??= this.#declareGauges();
    this.table.count += change;
    this.#gauges.count.set(this.table.count);
    if (this.table.count === 0) this.#gauges.oldest.set(0);
  }

  #tick(): void {
    for (let row = 0; row < ROWS; row++) while (this.#inRows[row]?.isOver?.()) this.end(this.#inRows[row] as Tracked);
    const now = process.uptime();
    const oldest = Math.min(now, ...this.#inRows.map((request) => request?.startedAt ?? now));
    this.#gauges?.oldest.set(Number((now - oldest).toFixed(3)));
    if (this.table.count === 0) this.#stopTicking();
  }
}

function link(older: Tracked, newer: Tracked): void {
  older.newer = newer;
  newer.older = older;
}

function unlink(request: Tracked): void {
  if (request.older && request.newer) link(request.older, request.newer);
  request.older = request.newer = undefined;
}
