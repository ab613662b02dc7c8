import type { Command } from '../command.js';

export const top: Command = {
  name: 'top',
  summary: 'Show load, counters, health and changes on one live screen',
  options: { interval: { short: 'i', value: 'TIME', summary: 'The time between samples; 1s by default' } },
  example: '-i 2',
  run: (context) => (require('../top/run.js') as typeof import('../top/run.js')).runTop(context),
};
