import type { Command } from '../command.js';
import { untilInterrupted } from '../interrupt.js';
import { spacedJson } from '../server.js';

export const watch: Command = {
  name: 'watch',
  summary: 'Print events as they happen, until Ctrl-C',
  args: '[TOPIC...]',
  example: 'config hosts',
  completes: ['config', 'drain', 'hosts', 'jobs'],
  run: ({ args, server, out, err }) =>
    untilInterrupted(async (signal) => {
      try {
        const events = await server.client().subscribe(args, { signal });
        if (err.isTerminal) err.line([`Watching ${args.join(', ') || 'all topics'}. Ctrl-C stops.`, 'dim']);
        for await (const event of events) {
          server.show(event);
          const time = new Date().toTimeString().slice(0, 8);
          if (out.isTerminal) out.line([time, 'dim'], ' ', [event.topic, 'cyan'], ` ${spacedJson(event.data)}`);
          else out.line(spacedJson(event));
        }
      } catch (error) {
        if (!signal.aborted) throw error;
      }
    }),
};
