// thread/ runs the listeners on a thread of their own, which answers while the main thread is stuck.
import type { Ports } from '../core/ports.js';
import type { WorkerPart } from '../core/worker-ports.js';
import { DedicatedThread } from './dedicated-thread.js';
import { historyFeed } from './reads/history-feed.js';
import { Publisher } from './reads/publisher.js';

/** @param statusData gives the result of `get_server_status`, which each thread keeps for when this one is stuck */
export function attachThread(ports: Ports, statusData: () => object): void {
  const { server, registry, audit, log } = ports;
  const publisher = new Publisher(ports);
  const parts = new Map<string, WorkerPart>([['reads', publisher]]);
  ports.workerParts = parts;
  const running = new Set<DedicatedThread>();
  registry.onReplace = (name) => publisher.methodReplaced(name);
  ports.onStatusChange(() => {
    for (const thread of running) thread.sendStatus();
  });
  // The thread must know which messages to keep from a reader.
  const status = (): object => ({ ...statusData(), problem_details: ports.problems.list() });
  server.makeTransport = (options, service) => {
    const thread = new DedicatedThread(options, {
      service,
      log,
      audit,
      parts,
      status,
      historyFeed: () => historyFeed(ports),
    });
    return {
      start() {
        running.add(thread);
        return thread.start().catch((error) => {
          running.delete(thread);
          throw error;
        });
      },
      stop: () => thread.stop().finally(() => running.delete(thread)),
    };
  };
}
