import { resultOf } from '../../client/client.js';
import { RPCErrorCode } from '../../protocol/errors.js';
import { familiesOf, type Reading } from '../../protocol/metric-families.js';
import { writePrometheus } from '../../protocol/prometheus.js';
import type { Command, Context } from '../command.js';
import { pause, untilInterrupted } from '../interrupt.js';
import { byName, byPattern, type Found, lookUp, printDescriptions, printNamed } from '../lookups.js';
import { aligned, type Span } from '../screen.js';

const SPARKS = '▁▂▃▄▅▆▇█';
const SPARKLINE_LENGTH = 20;

export const metric: Command[] = [
  {
    name: 'metric get',
    summary: 'Print metrics by name',
    args: 'METRIC...',
    example: 'sockctl.rpc.calls',
    completes: 'metrics',
    run: (context) => list(context, byName('metrics', context.args)),
  },
  {
    name: 'metric match',
    summary: 'Print the metrics that match a pattern, or all',
    details: 'A PATTERN is a regular expression, which may match any part of a name.',
    args: '[PATTERN...]',
    example: 'sockctl.process',
    completes: 'metrics',
    run: (context) => list(context, byPattern('metrics', context.args)),
  },
  {
    name: 'metric describe',
    summary: "Print a metric's type and description",
    args: 'METRIC...',
    example: 'sockctl.rpc.calls',
    completes: 'metrics',
    run: (context) =>
      lookUp(context, 'metrics', byName('metrics', context.args), (found) => printDescriptions(context.out, found)),
  },
  {
    name: 'metric monitor',
    summary: 'Follow some metrics, or all, with their rates',
    args: '[METRIC...]',
    options: {
      count: { short: 'c', value: 'N', summary: 'Stop after this many samples, and not at Ctrl-C' },
      interval: { short: 'i', value: 'TIME', summary: 'The time between samples; 5s by default' },
    },
    example: 'sockctl.rpc.calls -i 1 -c 2',
    completes: 'metrics',
    run: monitor,
  },
  {
    name: 'metric export',
    summary: "Print all metrics in Prometheus's text format",
    example: '> shop.prom',
    run: exportAll,
  },
];

function list(context: Context, queries: object[]): Promise<void> {
  return lookUp(context, 'metrics', queries, (found) =>
    printNamed(
      context.out,
      found.map(({ record_name, current_value }) => [record_name, current_value]),
    ),
  );
}

interface Exported {
  text: string;
  warnings?: string[];
}

async function exportAll(context: Context): Promise<void> {
  const reply = await context.server.client().reply('get_metrics_text');
  const hasFailed = reply.error?.code === RPCErrorCode.ExecutionError;
  if (hasFailed) context.server.show(reply);
  // Traffic Server has no such method, so its metrics are converted here.
  const exported =
    reply.error && !hasFailed
      ? await lookUp(context, 'metrics', byPattern('metrics', []), toPrometheus, 'ask')
      : (resultOf('get_metrics_text', reply) as Exported);
  context.server.show(exported);
  context.out.text(exported.text);
  context.err.warn(...(exported.warnings ?? []));
}

function toPrometheus(found: Found[]): Exported {
  const readings = found
    .filter(({ data_type }) => data_type !== 'STRING')
    .map(({ record_name: name, data_type, current_value, description }): Reading => {
      return { name, description, kind: data_type === 'COUNTER' ? 'counter' : 'gauge', value: Number(current_value) };
    });
  const warnings: string[] = [];
  const text = writePrometheus(familiesOf(readings, (warning) => warnings.push(warning)));
  return warnings.length > 0 ? { text, warnings } : { text };
}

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

  add({ current_value: text, data_type }: Found): void {
    const [value, time] = [Number(text), performance.now()];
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
    const [low, high] = [Math.min(...this.#recent), Math.max(...this.#recent)];
    const spark = (point: number): string => SPARKS.charAt(Math.round(((point - low) / (high - low || 1)) * 7));
    const rate = this.#rate === undefined ? '' : `${this.#rate.toFixed(1)}/s`;
    return [this.#last?.text ?? '', rate, [this.#recent.map(spark).join(''), 'green']];
  }
}

async function monitor(context: Context): Promise<void> {
  const { args, flags, out } = context;
  const [count, intervalMs] = [flags.integer('count') || Number.POSITIVE_INFINITY, flags.period('interval') ?? 5000];
  const queries = args.length > 0 ? byName('metrics', args) : byPattern('metrics', []);
  const all = new Map<string, Series>();
  const sample = (found: Found[]): void => {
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
