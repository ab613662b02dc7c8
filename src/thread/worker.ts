import { type MessagePort, workerData } from 'node:worker_threads';
import type { WorkerPorts } from '../core/worker-ports.js';
import { messageOf } from '../support/thrown.js';
import { Listeners } from '../transport/listeners.js';
import { LocalService } from './local-service.js';
import { Outbox, type ToMain, type ToWorker, type WorkerData } from './messages.js';
import { Relay } from './relay.js';
import { Router } from './router.js';
import { SharedState } from './shared-state.js';

/** Runs the listeners on the dedicated thread, with whatever `attach` adds to it. */
export function runWorker(attach: (worker: WorkerPorts) => void): void {
  const { port } = workerData as { port: MessagePort };
  // A spare may be stopped without notice, so it must not load koffi, which would then abort the process.
  port.once('message', (data) => serve(port, data, attach));
}

function serve(
  port: MessagePort,
  { options, shared: buffer, parts }: WorkerData,
  attach: (worker: WorkerPorts) => void,
): void {
  const { limits } = options;
  const outbox = new Outbox<ToMain>(port);
  const shared = new SharedState(buffer);
  const local = new LocalService(parts, limits, shared, outbox);
  const { log } = local;
  attach(local);
  const relay = new Relay(outbox, shared, limits, local);
  local.link.followStatus((status, history) => {
    relay.status = status;
    local.history.update(history);
  });
  const router = new Router(local, relay);
  const listeners = new Listeners(options, router, log);

  async function stop(): Promise<void> {
    await listeners.stop().catch((error) => log.warn({ err: error }, 'Could not remove a socket'));
    await local.stop();
    outbox.add(['stopped']);
  }

  port.on('message', (messages: ToWorker[]) => {
    for (const message of messages) {
      if (message[0] === 'update') relay.update(message[1], message[2]);
      else if (message[0] === 'event') relay.event(message[1], message[2]);
      else void stop();
    }
  });

  local
    .start(router)
    .then(() => listeners.start())
    .then(
      (addresses) => outbox.add(['started', addresses]),
      (error) => local.stop().then(() => outbox.add(['failed', messageOf(error)])),
    );
}
