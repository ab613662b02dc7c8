import type { OpenRpcDocument, OpenRpcMethod } from '../protocol/openrpc.js';
import { ask, type Link, type Respond } from './dialect.js';

/** Asks the core which methods it has. An error goes to `answer`. */
export function withCatalog(link: Link, answer: Respond, use: (methods: OpenRpcMethod[]) => void): void {
  ask(link, { method: 'rpc.discover', params: undefined, id: 'catalog', ordered: true }, (outcome) => {
    if (outcome.kind === 'result') use((JSON.parse(outcome.json) as OpenRpcDocument).methods);
    else answer(outcome);
  });
}
