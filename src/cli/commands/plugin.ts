import { printable } from '../../support/printable.js';
import type { Command, Context } from '../command.js';
import { HOW_TO_DECLARE } from '../help/declarations.js';

export const plugin: Command = {
  name: 'plugin msg',
  summary: 'Send a message to the subscribers of a tag',
  args: 'TAG [DATA]',
  example: 'purge /images',
  run: sendMessage,
};

async function sendMessage({ args: [tag = '', data = ''], flags, server, err }: Context): Promise<void> {
  // Asking for the count changes the reply, which a script that gave --format reads.
  const params = flags.has('format') ? { tag, data } : { tag, data, count: true };
  const result = await server.call('admin_plugin_send_basic_msg', params);
  if (result === 'success' || result?.subscribers !== 0) return;
  err.warn(`Nothing subscribes to ${printable(tag)}, so the message had no effect.`);
  if (err.isTerminal) err.line(HOW_TO_DECLARE.subscriber(tag));
}
