import type { Command } from '../command.js';
import { HOW_TO_DECLARE } from '../help/declarations.js';
import { processesAt } from '../server/services.js';

export const requests: Command = {
  name: 'server requests',
  summary: 'List the HTTP requests in flight, oldest first',
  details: 'It shows those coming in and going out, with no query or header, and works while the service is stuck.',
  example: '--service shop',
  async run({ flags, server, out, err }) {
    const { is_tracking, incoming, outgoing, requests } = await server.call('get_server_requests');
    if (!is_tracking) throw new Error(HOW_TO_DECLARE.requests);
    const pids = flags.has('pid') ? [] : processesAt(server.socket);
    if (pids.length > 1) err.warn(`This is one process of ${pids.length}. Choose with --pid: ${pids.join(', ')}.`);
    const more = incoming + outgoing > requests.length ? ` These are the oldest ${requests.length}.` : '';
    (out.isTerminal ? out : err).line(`In flight: ${incoming} in, ${outgoing} out.${more}`);
    if (requests.length === 0) return;
    out.table(
      ['AGE', 'WAY', 'METHOD', 'PATH', 'PEER'],
      requests.map(({ age_ms, direction, method, path, peer }) => [
        `${(age_ms / 1000).toFixed(1)} s`,
        direction,
        method,
        [path, 'cyan'],
        [peer || '-', 'dim'],
      ]),
    );
  },
};
