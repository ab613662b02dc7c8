import { writeYaml } from '../../protocol/yaml-writer.js';
import { spacedJson } from './format.js';
import { Screen, textOf } from './screen.js';

/** What `tell` prints, in the shape of a server's error: a problem for each line, and the exit code for a code. */
export async function errorReply(format: string, code: number, tell: (err: Screen) => Promise<void>): Promise<string> {
  const messages: string[] = [];
  const collector = new Screen(undefined);
  collector.lines = (lines) => messages.push(...lines.flatMap((spans) => spans.map(textOf).join('').split('\n')));
  await tell(collector);
  const data = messages.filter(Boolean).map((message) => ({ code, message }));
  const reply = { jsonrpc: '2.0', error: { code, message: data[0]?.message, data } };
  return format === 'json' ? `${spacedJson(reply)}\n` : `---\n${writeYaml(reply)}`;
}
