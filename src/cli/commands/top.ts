import type { Command } from '../command.js';
import { usageError } from '../exit.js';

export const top: Command = {
  name: 'top',
  summary: 'Show load, counters, health and changes on one live screen',
  details: 'Press q to quit. A pipe gets one sample.',
  options: { interval: { short: 'i', value: 'TIME', summary: 'The time between samples; 1s by default' } },
  example: '-i 2',
  async run(context) {
    if (context.flags.has('watch')) throw usageError('top refreshes by itself. Give --interval in place of --watch.');
    const intervalMs = context.flags.period('interval') ?? 1000;
    await (await import('../top/run.js')).runTop(context, intervalMs);
  },
};
