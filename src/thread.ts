// The dedicated thread's entry point. Like plane.ts, it attaches the built-in methods and the features' parts.
import { lookups } from '../handlers/lookups.js';
import { runDiagnostics } from './diagnostics/worker.js';
import { ExecutionError, ProblemCode } from './protocol/errors.js';
import { searchFor } from './support/pattern.js';
import { runWorker } from './thread/worker.js';

runWorker((worker) => {
  lookups(worker, { ExecutionError, ProblemCode, searchFor });
  runDiagnostics(worker);
});
