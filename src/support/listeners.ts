// Listeners on the host's emitters. They do not count against its limit, past which Node prints a warning.
import type { EventEmitter } from 'node:events';

function raiseLimit(emitter: EventEmitter): void {
  const most = emitter.getMaxListeners();
  if (most > 0) emitter.setMaxListeners(most + 1);
}

export function onClose(emitter: EventEmitter, listener: () => void): void {
  raiseLimit(emitter);
  emitter.on('close', listener);
}

/** It raises the limit only once that is reached, since a raised one no longer follows `defaultMaxListeners`. */
export function onExit(listener: () => void, add: 'on' | 'prependListener' = 'on'): void {
  const makeRoom = (event: string | symbol): void => {
    if (event !== 'exit' || process.listenerCount(event) < process.getMaxListeners()) return;
    process.off('newListener', makeRoom);
    raiseLimit(process);
  };
  process.on('newListener', makeRoom)[add]('exit', listener);
}
