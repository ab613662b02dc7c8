import type { Command } from '../command.js';
import { HOW_TO_DECLARE } from '../help/declarations.js';
import { warnOfOtherProcesses } from '../output/other-processes.js';

export const requests: Command = {
  name: 'server requests',
  summary: 'List the HTTP requests in flight, oldest first',
  details: 'It shows those coming in and going out, with no query or header, and works while the service is stuck.',
  example: '--service shop',
  async run(context) {
    const { server, out, err } = context;
    const { is_tracking, incoming, outgoing, requests } = await server.call('get_server_requests');
    if (!is_tracking) throw new Error(HOW_TO_DECLARE.requests);
    warnOfOtherProcesses(context, 'all');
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
