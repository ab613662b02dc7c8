import type { Command, Context } from '../command.js';
import { pause, untilInterrupted } from '../interrupt.js';
import { spark } from '../output/format.js';
import { aligned, type Span } from '../output/screen.js';
import { byName, byPattern, lookUp, type RecordInfo } from '../server/lookups.js';

const SPARKLINE_LENGTH = 20;

export const monitor: Command = {
  name: 'metric monitor',
  summary: 'Follow some metrics, or all, with their rates',
  args: '[METRIC...]',
  options: {
    count: { short: 'c', value: 'N', summary: 'Stop after this many samples, and not at Ctrl-C' },
    interval: { short: 'i', value: 'TIME', summary: 'The time between samples; 5s by default' },
  },
  example: 'sockctl.rpc.calls -i 1 -c 2',
  completes: 'metrics',
  run: follow,
};

/** What has been seen of one metric. */
class Series {
  min = Number.POSITIVE_INFINITY;
  max = Number.NEGATIVE_INFINITY;
  #sum = 0;
  #count = 0;
  #last: { text: string; value: number; time: number } | undefined;
  #rate: number | undefined;
  /** A counter's rates, or a gauge's values. */
  #recent: number[] = [];

  add({ current_value: text, data_type }: RecordInfo): void {
    const value = Number(text);
    const time = performance.now();
    this.#rate = this.#last && ((value - this.#last.value) * 1000) / (time - this.#last.time);
    this.#last = { text, value, time };
    [this.min, this.max] = [Math.min(this.min, value), Math.max(this.max, value)];
    this.#sum += value;
    this.#count++;
    const point = data_type === 'COUNTER' ? this.#rate : value;
    if (point !== undefined) this.#recent = [...this.#recent, point].slice(-SPARKLINE_LENGTH);
  }

  get average(): number {
    return Number((this.#sum / this.#count).toFixed(3));
  }

  get trend(): string {
    return !this.#rate ? '' : this.#rate > 0 ? '+' : '-';
  }

  get cells(): Span[] {
    const low = Math.min(...this.#recent);
    const high = Math.max(...this.#recent);
    const sparkline = this.#recent.map((point) => spark((point - low) / (high - low || 1))).join('');
    const rate = this.#rate === undefined ? '' : `${this.#rate.toFixed(1)}/s`;
    return [this.#last?.text ?? '', rate, [sparkline, 'green']];
  }
}

async function follow(context: Context): Promise<void> {
  const { args, flags, out } = context;
  const count = flags.integer('count') || Number.POSITIVE_INFINITY;
  const intervalMs = flags.period('interval') ?? 5000;
  const queries = args.length > 0 ? byName('metrics', args) : byPattern('metrics', []);
  const all = new Map<string, Series>();
  const sample = (found: RecordInfo[]): void => {
    for (const record of found) {
      const series = all.get(record.record_name) ?? new Series();
      all.set(record.record_name, series);
      series.add(record);
      if (!out.isTerminal) out.line(`${record.record_name}: ${record.current_value} ${series.trend}`);
    }
    const header = ['METRIC', 'VALUE', 'RATE', 'TREND'].map((title): Span => [title, 'bold']);
    out.redraw(aligned([header, ...[...all].map(([name, series]): Span[] => [[name, 'cyan'], ...series.cells])]));
  };
  let samples = 0;
  await untilInterrupted(async (signal) => {
    do await lookUp(context, 'metrics', queries, sample);
    while (++samples < count && (await pause(intervalMs, signal)));
  });
  out.keep();
  out.line(`--- metric monitor statistics(${samples}) ---`);
  out.lines(
    [...all].flatMap(([name, { min, average, max }]) => [[`┌ ${name}`], [`└─ min/avg/max = ${min}/${average}/${max}`]]),
  );
}
