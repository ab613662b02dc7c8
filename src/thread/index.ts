// thread/ runs the listeners on a thread of their own, which answers while the main thread is stuck.
import type { Ports } from '../core/ports.js';
import type { WorkerPart } from '../core/worker-ports.js';
import { DedicatedThread } from './dedicated-thread.js';
import { Publisher } from './reads/publisher.js';

/** @param statusData gives the result of `get_server_status`, which each thread keeps for when this one is stuck */
export function attachThread(ports: Ports, statusData: () => object): void {
  const { server, registry, audit, log } = ports;
  // The thread must know which messages to keep from a reader.
  const publisher = new Publisher(ports, () => ({ ...statusData(), problem_details: ports.problems.list() }));
  const parts = new Map<string, WorkerPart>([['reads', publisher]]);
  ports.workerParts = parts;
  registry.onReplace = (name) => publisher.methodReplaced(name);
  ports.onStatusChange(() => publisher.sendStatus());
  server.makeTransport = (options, service) => new DedicatedThread(options, { service, log, audit, parts });
}
