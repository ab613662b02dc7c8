import { didYouMean } from '../../support/nearest.js';
import type { Command } from '../command.js';
import { untilInterrupted } from '../interrupt.js';
import { spacedJson } from '../output/format.js';

const TOPICS = ['config', 'drain', 'hosts', 'jobs'];

export const watch: Command = {
  name: 'watch',
  summary: 'Print events as they happen, until Ctrl-C',
  details: 'The built-in topics are config, drain, hosts and jobs. With no TOPIC, it prints all.',
  args: '[TOPIC...]',
  example: 'config hosts',
  completes: TOPICS,
  run: ({ args, server, out, err }) =>
    untilInterrupted(async (signal) => {
      // A service may publish under any topic, so a near miss is only warned of.
      for (const topic of args.filter((one) => !TOPICS.includes(one))) {
        const hint = didYouMean(topic, TOPICS);
        if (hint) err.warn(`${topic} is not a built-in topic.${hint}`);
      }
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
