import { runningServices } from '../../system/service-registry.js';
import type { Command } from '../command.js';

export const ls: Command = {
  name: 'ls',
  summary: "List this user's running services",
  details: 'Give a NAME from it to --service.',
  isLocal: true,
  example: '--format json',
  run({ server, out, err }) {
    const services = runningServices();
    server.show({ services });
    const rows = services.map(({ name = '-', pids, socket }) => [name, pids.join(','), socket]);
    if (rows.length > 0) out.table(['NAME', 'PID', 'SOCKET'], rows);
    else if (out.isTerminal) err.line('No service of this user is running.');
  },
};
