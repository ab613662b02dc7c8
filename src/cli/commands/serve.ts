import type { Command } from '../command.js';
import { usageError } from '../exit.js';

export const serve: Command = {
  name: 'serve',
  summary: 'Run the daemon',
  details: 'A Node service needs no daemon, since the library serves the socket.',
  isLocal: true,
  options: {
    config: { value: 'FILE', summary: 'The config file; without one, a built-in default' },
    check: { summary: 'Validate the config, its plugins and its templates, and touch no socket' },
    'run-checks': { summary: "With --check: render every file, and run each program's check too" },
  },
  example: '--config /etc/sockctl/sockctl.yaml',
  async run({ flags, server, out, err }) {
    const config = flags.text('config');
    const check = flags.has('check');
    const runChecks = flags.has('run-checks');
    if (runChecks && !check) throw usageError('--run-checks goes with --check.');
    // With no listener SIGHUP ends the process, and loading the daemon is much of a start.
    let hasHungUp = false;
    if (!check)
      process.on('SIGHUP', () => {
        hasHungUp = true;
      });
    const daemon = await import('../../daemon/serve.js');
    try {
      const socket = flags.text('socket');
      const usualSocket = (): string => server.socket;
      const notes = await daemon.serve({ config, check, runChecks, socket, usualSocket, hasHungUp: () => hasHungUp });
      if (check) out.line(`${config ?? 'The built-in config'} is valid.`);
      err.warn(...notes);
    } finally {
      // A plugin's timers and sockets would keep the process alive for ever.
      setImmediate(() => process.stderr.write('', () => process.exit()));
      // What a plugin has printed may wait for a reader that has stalled.
      setTimeout(() => process.exit(), 1000).unref();
    }
  },
};
