import type { WorkerPorts } from '../core/worker-ports.js';
import { requestMethods } from './methods.js';
import { RequestTable } from './table.js';

/** The part that runs on a worker, and so lists the requests of a main thread that is stuck. */
export function runRequests(worker: WorkerPorts): void {
  const buffers = worker.dataOf('requests') as Record<'in' | 'out', SharedArrayBuffer>;
  const tables = { in: new RequestTable(buffers.in), out: new RequestTable(buffers.out) };
  const { options, handler } = requestMethods(() => tables, worker.scrub).get_server_requests;
  worker.method('get_server_requests', options, handler, { thread: () => 'worker' });
}
