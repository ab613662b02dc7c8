import { resultOf } from '../../client/client.js';
import type { Result } from '../../methods.js';
import { RPCErrorCode } from '../../protocol/errors.js';
import { familiesOf, type Reading } from '../../protocol/metric-families.js';
import { writePrometheus } from '../../protocol/prometheus.js';
import type { Command, Context } from '../command.js';
import { printNamed } from '../output/named.js';
import { printDescriptions } from '../output/records.js';
import { byName, byPattern, lookUp, type RecordInfo } from '../server/lookups.js';
import { monitor } from './monitor.js';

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
  monitor,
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

type Exported = Result<'get_metrics_text'>;

async function exportAll(context: Context): Promise<void> {
  const reply = await context.server.client().reply('get_metrics_text');
  const isExecutionError = reply.error?.code === RPCErrorCode.ExecutionError;
  if (isExecutionError) context.server.show(reply);
  // Traffic Server has no such method, so its metrics are converted here.
  const exported =
    reply.error && !isExecutionError
      ? await lookUp(context, 'metrics', byPattern('metrics', []), toPrometheus, 'callQuietly')
      : resultOf('get_metrics_text', reply);
  context.server.show(exported);
  context.out.text(exported.text);
  context.err.warn(...(exported.warnings ?? []));
}

function toPrometheus(found: RecordInfo[]): Exported {
  const readings = found
    .filter(({ data_type }) => data_type !== 'STRING')
    .map(({ record_name: name, data_type, current_value, description }): Reading => {
      return { name, description, kind: data_type === 'COUNTER' ? 'counter' : 'gauge', value: Number(current_value) };
    });
  const warnings: string[] = [];
  const text = writePrometheus(familiesOf(readings, (warning) => warnings.push(warning)));
  return warnings.length > 0 ? { text, warnings } : { text };
}
