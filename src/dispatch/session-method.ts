import { success } from '../protocol/schema/builders.js';
import { protocolMethod } from './declare.js';
import type { Registry } from './registry.js';

/** The dialect is what keeps the connection open, so the method has only to succeed. */
export function registerSession(registry: Registry) {
  return registry.addProtocol({
    'rpc.session': protocolMethod(
      { description: 'Keep this connection open for more requests', need: 'none', thread: 'any', result: success },
      () => {},
    ),
  });
}
