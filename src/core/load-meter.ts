const TICK_MS = 20;
const WINDOW_MS = 1000;
const IDLE_MS = 30_000;

export interface Load {
  /** The longest in the last one to two seconds. The first reading after a pause has none. */
  eventLoopDelayMs: number | undefined;
  cpuSeconds: number;
  residentBytes: number;
  heapUsedBytes: number;
  uptimeSeconds: number;
}

/** Measures this process. It has a timer only while someone keeps asking, so an unwatched service pays nothing. */
export class LoadMeter {
  #timer: NodeJS.Timeout | undefined;
  #askedAt = 0;
  #tickedAt = 0;
  #windowAt = 0;
  #worst = 0;
  #worstBefore = 0;

  read(): Load {
    const now = performance.now();
    // After a stall, this read may be served before the timer that is overdue.
    const delay = this.#timer && Math.max(this.#worst, this.#worstBefore, now - this.#tickedAt - TICK_MS);
    this.#askedAt = now;
    if (!this.#timer) {
      this.#tickedAt = this.#windowAt = now;
      this.#worst = this.#worstBefore = 0;
      this.#timer = setInterval(() => this.#tick(), TICK_MS).unref();
    }
    const { user, system } = process.cpuUsage();
    const { rss, heapUsed } = process.memoryUsage();
    return {
      eventLoopDelayMs: delay && Number(delay.toFixed(1)),
      cpuSeconds: (user + system) / 1e6,
      residentBytes: rss,
      heapUsedBytes: heapUsed,
      uptimeSeconds: Number(process.uptime().toFixed(3)),
    };
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #tick(): void {
    const now = performance.now();
    if (now - this.#windowAt >= WINDOW_MS) [this.#worstBefore, this.#worst, this.#windowAt] = [this.#worst, 0, now];
    this.#worst = Math.max(this.#worst, now - this.#tickedAt - TICK_MS);
    // By the tick before, so that a long stall is still there to be read.
    if (this.#tickedAt - this.#askedAt > IDLE_MS) this.stop();
    this.#tickedAt = now;
  }
}
