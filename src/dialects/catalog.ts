import type { Outcome } from '../protocol/call.js';
import type { OpenRpcDocument, OpenRpcMethod } from '../protocol/openrpc.js';
import type { Link } from './dialect.js';

/** Asks the core which methods it has. An error goes to `answer`. */
export function withCatalog(
  link: Link,
  answer: (outcome: Outcome) => void,
  use: (methods: OpenRpcMethod[]) => void,
): void {
  link.call({ method: 'rpc.discover', params: undefined, id: 'catalog', ordered: true }, (update) => {
    if (update.kind === 'result') use((JSON.parse(update.json) as OpenRpcDocument).methods);
    else if (update.kind === 'error') answer(update);
  });
}
