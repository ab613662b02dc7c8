// The dedicated thread's entry point. Like index.ts, it hands the built-in methods to the layers below.
import { lookups } from '../handlers/lookups.js';
import { ExecutionError, ProblemCode } from './protocol/errors.js';
import { searchFor } from './support/pattern.js';
import type { ReadsData } from './thread/reads/messages.js';
import { ReadService } from './thread/reads/read-service.js';
import { runWorker } from './thread/worker.js';

runWorker((data, context) => {
  const reads = new ReadService(data as ReadsData, context);
  lookups(reads, { ExecutionError, ProblemCode, searchFor });
  return reads;
});
