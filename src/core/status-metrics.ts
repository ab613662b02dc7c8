import { COMMIT_OUTCOMES } from '../config/versions.js';
import { PROBLEM_KINDS } from '../problems/problems.js';
import type { Gauge } from '../records/metrics/api.js';
import type { Ports } from './ports.js';

/** None has a `read` function, so that all can be read while the main thread is stuck. */
export function addStatusMetrics(ports: Ports): void {
  const { metrics, callCounts, commits } = ports;
  metrics.counterAt('sockctl.rpc.calls', 'Calls received', callCounts.calls);
  metrics.counterAt('sockctl.rpc.errors', 'Calls that failed', callCounts.errors);
  const version = metrics.gauge('sockctl.config.version', {
    description: 'The configuration version',
    replaceable: true,
  });
  const draining = metrics.gauge('sockctl.draining', { description: '1 while draining', replaceable: true });
  const update = (): void => {
    version.set(commits.version);
    draining.set(Number(commits.drain.active));
  };
  update();
  ports.onStatusChange(update);
  countProblems(ports);
  countCommits(ports);
  showHealth(ports);
}

function countProblems(ports: Ports): void {
  const count = ports.metrics.withLabel('sockctl.problems', 'gauge', 'kind', 'Problems that the status lists');
  // Until the start has looked for problems there is no series, since 0 would be a guess. Listing gives each its `since`.
  ports.onStatusChange(() => {
    const all = ports.problems.list();
    for (const kind of PROBLEM_KINDS) count(kind).set(all.filter((problem) => problem.kind === kind).length);
  });
  // A record that is declared late may end a problem or begin one. Many at once are looked at once.
  let isDue = false;
  ports.records.declareListeners.push(() => {
    if (isDue || !ports.server.isListening) return;
    isDue = true;
    queueMicrotask(() => {
      isDue = false;
      ports.statusChanged();
    });
  });
}

function countCommits(ports: Ports): void {
  const { metrics, commits } = ports;
  const count = metrics.withLabel('sockctl.commits', 'counter', 'outcome', 'Changes to the configuration');
  ports.onStatusChange(() => {
    for (const outcome of COMMIT_OUTCOMES) count(outcome);
  });
  commits.onOutcome((outcome) => count(outcome).inc());
}

function showHealth({ metrics, health }: Ports): void {
  const result = metrics.withLabel('sockctl.health_check', 'gauge', 'check', '1 if the check passed when it last ran');
  const gauges = new Map<string, Gauge>();
  health.onLatest = () => {
    for (const name of health.latest.keys()) gauges.set(name, result(name));
    for (const [name, gauge] of gauges) gauge.set(Number(health.latest.get(name) ?? Number.NaN));
  };
}
