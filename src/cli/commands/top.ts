import { type Command, Exit, usageError } from '../command.js';

export const top: Command = {
  name: 'top',
  summary: 'Show load, counters, health and changes on one live screen',
  options: { interval: { short: 'i', value: 'TIME', summary: 'The time between samples; 1s by default' } },
  example: '-i 2',
  async run(context) {
    if (context.flags.has('watch')) throw usageError('top refreshes by itself. Give --interval in place of --watch.');
    const intervalMs = context.flags.period('interval') ?? 1000;
    // A bundle of its own, so that no other command starts slower for it. Only it knows its own error classes.
    const { runTop, explain } = require('../top/run.js') as typeof import('../top/run.js');
    await runTop(context, intervalMs).catch((error) => {
      const { code, message } = explain(error);
      throw new Exit(code, message);
    });
  },
};
