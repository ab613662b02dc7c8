import type { Command } from '../command.js';

export const serve: Command = {
  name: 'serve',
  summary: 'Run the daemon',
  options: {
    config: { value: 'FILE', summary: 'The config file; without one, a built-in default' },
    check: { summary: 'Validate the config, its plugins and its templates, and touch no socket' },
  },
  example: '--config /etc/sockctl/sockctl.yaml',
  async run({ flags, server, out }) {
    const daemon = await import('../../daemon/serve.js');
    const [config, check] = [flags.text('config'), flags.has('check')];
    try {
      await daemon.serve({ config, check, socket: flags.text('socket'), usualSocket: () => server.socket });
      if (check) out.line(`${config ?? 'The built-in config'} is valid.`);
    } finally {
      // A plugin's timers and sockets would keep the process alive for ever.
      setImmediate(() => process.stderr.write('', () => process.exit()));
    }
  },
};
