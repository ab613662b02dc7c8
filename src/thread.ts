// The dedicated thread's entry point. Like plane.ts, it attaches the built-in methods and the features' parts.
import { historyMethods } from '../handlers/history.js';
import { lookupMethods } from '../handlers/lookups.js';
import { runDiagnostics } from './diagnostics/worker.js';
import type { HttpSettings } from './http/server.js';
import { ExecutionError, ProblemCode } from './protocol/errors.js';
import { runRequests } from './requests/worker.js';
import { searchFor } from './support/pattern.js';
import { runWorker } from './thread/worker.js';

runWorker((worker) => {
  const lookups = lookupMethods(worker, { ExecutionError, ProblemCode, searchFor });
  for (const [name, { options, handler }] of Object.entries(lookups)) worker.method(name, options, handler);
  const history = historyMethods(worker, { ExecutionError, ProblemCode }).admin_config_history;
  worker.method('admin_config_history', history.options, history.handler, { thread: () => 'main', standsIn: true });
  runDiagnostics(worker);
  runRequests(worker);
  worker.whileServing(async (cleanups, service) => {
    const settings = worker.dataOf('http') as HttpSettings | undefined;
    if (settings) cleanups.push(await (await import('./http/server.js')).serveHttp(settings, service, worker));
  });
});
