// Sends requests as their author wrote them, and prints the replies as the server wrote them.
import type { Message } from '../../client/client.js';
import { ClientConnection } from '../../client/connection.js';
import { RpcError } from '../../client/errors.js';
import { readNearlyJson } from '../../protocol/json.js';
import { decodeFile } from '../../protocol/text.js';
import { readYaml } from '../../protocol/yaml-reader.js';
import { isMap } from '../../support/values.js';
import { refuseLongSocketPath } from '../../system/socket-path.js';
import type { Context } from '../command.js';
import { readInput, readYamlInput } from './files.js';

const IN_BRACKETS = /^\s*[[{]/;

/** Fails, once all replies are printed, if any is an error. */
export async function sendFile({ flags, server, out }: Context, name: string): Promise<void> {
  const file = flags.has('raw') ? undefined : await readYamlInput(name);
  const text = file?.text ?? decodeFile(await readInput(name));
  // Each document gets its end marker. In one write, they also reach the server before it can close.
  const request =
    IN_BRACKETS.test(text) || /^\.\.\.\r?\n$(?!.)/ms.test(text) ? text : `${text.replace(/(?<!\n)$/, '\n')}...\n`;
  const expected = (file?.documents ?? []).filter((one) => [one].flat().some((call) => isMap(call) && 'id' in call));
  refuseLongSocketPath(server.socket);
  const connection = new ClientConnection(server.socket);
  const replies: Message[][] = [];
  try {
    server.trace('sent', request);
    connection.send(request);
    connection.connect();
    connection.limit(server.timeoutMs);
    for (let reply = await connection.receive(); reply !== undefined; reply = await connection.receive()) {
      connection.limit(server.timeoutMs);
      const message = (IN_BRACKETS.test(reply) ? readNearlyJson(reply) : readYaml(reply)[0]) as Message;
      server.trace('received', reply);
      server.show(message);
      if (!flags.has('format')) out.line(reply.trimEnd());
      if (message.method === undefined) replies.push([message].flat());
    }
  } finally {
    connection.close();
  }
  const refused = replies.flat().find(({ error }) => error);
  if (refused?.error) {
    const call = expected
      .flat()
      .filter(isMap)
      .find(({ id }) => String(id) === refused.id);
    throw new RpcError(String(call?.method ?? 'of that name'), refused.error);
  }
  if (replies.length < expected.length) throw connection.lost();
}
