import type { Registry } from './registry.js';

/** The dialect is what keeps the connection open, so the method has only to succeed. */
export function registerSession(registry: Registry): void {
  registry.addProtocol(
    'rpc.session',
    { description: 'Keep this connection open for more requests', need: 'none' },
    () => {},
  );
}
