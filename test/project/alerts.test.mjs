import path from 'node:path';
import { expect, test } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { run } from '../support/processes.mjs';
import { has, ROOT } from '../support/project.mjs';

const KINDS_BY_ALERT = [
  ['SockctlNotResponding', 1, ['not_responding']],
  [
    'SockctlNotRunningAsConfigured',
    5,
    ['not_configured', 'apply_failed', 'source_refused', 'invalid_value', 'storage'],
  ],
  ['SockctlNeedsAttention', 15, ['drift', 'rule_broken', 'fleet_unreachable', 'process_behind', 'slow_call']],
  ['SockctlLeftUnfinished', 360, ['restart_required', 'on_trial', 'held', 'unknown_record']],
];

/** A series that is `good` until minute 2, and then `bad` for long enough. Only its alert fires, and only in time. */
function scenario(series, alertname, minutes, [good, bad] = [0, 1]) {
  const firingAt = (minute, exp_samples) => ({
    expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
    eval_time: `${minute}m`,
    exp_samples,
  });
  const end = alertname === 'SockctlChangeUndone' ? `${bad}x30` : `${good}x30`;
  return {
    interval: '1m',
    input_series: [{ series, values: `${good}x1 ${bad}x${minutes} ${end}` }],
    promql_expr_test: [
      firingAt(minutes + 1, []),
      firingAt(minutes + 2, [{ labels: `{alertname="${alertname}"}`, value: 1 }]),
      firingAt(minutes + 25, []),
    ],
  };
}

test.skipIf(!has('promtool'))('each exported kind of problem, a failing check and an undo raise an alert', async () => {
  const { plane, folder } = await startPlane({}, ({ health }) => void health.check('db', () => true));
  await plane.health.run();
  const exported = (await plane.metrics.export()).match(/^sockctl_\w+\{.*\}/gm);
  const tests = [
    ...KINDS_BY_ALERT.flatMap(([alert, minutes, kinds]) =>
      kinds.map((kind) => scenario(`sockctl_problems{kind="${kind}"}`, alert, minutes)),
    ),
    scenario('sockctl_health_check{check="db"}', 'SockctlHealthCheckFailing', 5, [1, 0]),
    scenario('sockctl_commits_total{outcome="undone"}', 'SockctlChangeUndone', 0),
  ];
  expect(tests.map(({ input_series }) => input_series[0].series).sort()).toEqual(
    exported.filter((series) => !/"(committed|refused)"/.test(series)).sort(),
  );
  const file = folder.write('tests.yaml', JSON.stringify({ rule_files: [path.join(ROOT, 'etc/alerts.yaml')], tests }));
  const { code, stdout, stderr } = await run(['promtool', 'test', 'rules', file]);
  expect(code, stdout + stderr).toBe(0);
});
