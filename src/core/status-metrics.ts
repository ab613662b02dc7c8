import type { Ports } from './ports.js';

/** None has a `read` function, so that all can be read while the main thread is stuck. */
export function addStatusMetrics(ports: Ports): void {
  const { metrics, callCounts, commits, problems } = ports;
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
  // A problem's `since` is when it was first listed.
  ports.onStatusChange(() => problems.list());
}
