import { workerData } from 'node:worker_threads';
import { Diagnostics } from '../diagnostics/diagnostics.js';
import { DiagnosticsState } from '../diagnostics/shared-state.js';
import type { Logger } from '../support/logger.js';
import { messageOf } from '../support/thrown.js';
import { Listeners } from '../transport/listeners.js';
import { DiagnosticCalls } from './diagnostic-calls.js';
import { Outbox, type ToMain, type ToWorker, type WorkerData } from './messages.js';
import { Relay } from './relay.js';
import { type LocalService, Router, type ThreadContext } from './router.js';
import { SharedState } from './shared-state.js';
import { watchForStalls } from './stalls.js';

/** Runs the listeners, on the dedicated thread. */
export function runWorker(makeLocal: (data: WorkerData['local'], context: ThreadContext) => LocalService): void {
  const { port, options, shared: buffer, diagnostics: state, obstacles, status, local } = workerData as WorkerData;
  const { limits } = options;
  const outbox = new Outbox<ToMain>(port);
  const logAt = (level: keyof Logger) => (fields: object, message: string) =>
    outbox.add(['log', level, fields, message]);
  const log = { debug: logAt('debug'), info: logAt('info'), warn: logAt('warn'), error: logAt('error') };
  const shared = new SharedState(buffer);
  const context = { limits, log, shared };
  const reads = makeLocal(local, context);
  const diagnostics = new Diagnostics(new DiagnosticsState(state), limits, obstacles, shared);
  const relay = new Relay(outbox, shared, limits, new DiagnosticCalls(diagnostics, reads, outbox), status);
  watchForStalls(diagnostics, context);
  const listeners = new Listeners(options, new Router(reads, relay), log);

  async function stop(): Promise<void> {
    await listeners.stop().catch((error) => log.warn({ err: error }, 'Could not remove a socket'));
    outbox.add(['stopped']);
  }

  port.on('message', (messages: ToWorker[]) => {
    for (const message of messages) {
      if (message[0] === 'update') relay.update(message[1], message[2]);
      else if (message[0] === 'event') relay.event(message[1], message[2]);
      else if (message[0] === 'status') relay.status = message[1];
      else void stop();
    }
  });

  listeners.start().then(
    (addresses) => outbox.add(['started', addresses]),
    (error) => outbox.add(['failed', messageOf(error)]),
  );
}
