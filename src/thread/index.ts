// thread/ runs the listeners on a thread of their own, which answers while the main thread is stuck.
import { isDebugging } from '../core/logging.js';
import type { Ports } from '../core/ports.js';
import type { DiagnosticsState } from '../diagnostics/shared-state.js';
import { whoIs } from '../dispatch/session.js';
import { DedicatedThread } from './dedicated-thread.js';
import { Publisher } from './reads/publisher.js';

/** @param status gives the result of `get_server_status`, which each thread keeps for when this one is stuck */
export function attachThread(ports: Ports, diagnostics: DiagnosticsState, status: () => object): void {
  const { server, registry, audit, log } = ports;
  const publisher = new Publisher(ports);
  const running = new Set<DedicatedThread>();
  registry.onReplace = (name) => publisher.methodReplaced(name);
  ports.onStatusChange(() => {
    for (const thread of running) thread.sendStatus();
  });
  server.makeTransport = (options, service) => {
    const thread = new DedicatedThread(options, {
      service,
      log,
      diagnostics,
      status,
      local: () => publisher.connect(),
      isDebugging: () => isDebugging(log),
      audit: (caller, call, outcome) => audit.write(whoIs(caller), call, outcome),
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
