import type { Dialect, DialectName } from './dialect.js';
import { trafficServer } from './traffic-server.js';

/** A dialect other than the default is not loaded until a listener names it. */
export const loadDialect: Record<DialectName, () => Promise<Dialect>> = {
  'traffic-server': async () => trafficServer,
  jsonrpc2: async () => (await import('./jsonrpc2.js')).jsonrpc2,
  truenas: async () => (await import('./truenas/conversation.js')).truenas,
  brayns: async () => (await import('./brayns.js')).brayns,
  nymea: async () => (await import('./nymea/conversation.js')).nymea,
};
