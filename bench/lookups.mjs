import assert from 'node:assert/strict';
import { ask, connectionACall, interleaved, keptConnection, save, startServer, Tape } from './rig.mjs';
import { lookUp, NAMES, RECORDS, request } from './workload.mjs';

const PEERS = ['json-rpc-2.0', 'jayson', 'vscode-jsonrpc'];
const REQUESTS = NAMES.map(lookUp);
const bodyOf = (reply) => JSON.parse(reply.slice(reply.indexOf('{')));

/** A server with the requests as it wants them, and the reply that it gave to each. */
async function contender(kind, argument) {
  const server = await startServer(kind, argument);
  const isFramed = kind === 'vscode-jsonrpc';
  const texts = REQUESTS.map((text) => (isFramed ? `Content-Length: ${text.length}\r\n\r\n${text}` : `${text}\n`));
  const replies = [];
  for (const text of texts) {
    replies.push(String(await ask(server.socket, text, (_length, chunk) => chunk.at(-1) === (isFramed ? 0x7d : 0x0a))));
  }
  const opening = kind.startsWith('sockctl') && `${request('rpc.session')}\n`;
  return { ...server, opening, texts: replies, requests: new Tape(texts), replies: new Tape(replies), next: 0 };
}

export async function* lookups() {
  const servers = { sockctl: await contender('sockctl', RECORDS) };
  const { texts } = servers.sockctl;
  const expected = texts.map(bodyOf);
  const entries = expected.map(({ result }) => result.recordList[0]);
  assert.deepEqual(
    entries.map(({ record }) => record.record_name),
    NAMES,
  );
  servers.floor = await contender('floor', save('reply.json', texts[0]));
  for (const peer of PEERS) {
    servers[peer] = await contender(peer, save('entries.json', JSON.stringify(entries)));
    assert.deepEqual(servers[peer].texts.map(bodyOf), expected);
  }

  for (const [work, target, load] of [
    ['A connection a call', '≥ 0.8', connectionACall],
    ['One kept connection', '≥ 0.8', (server) => keptConnection(server, 1)],
    ['64 calls in flight', '≥ 0.25', (server) => keptConnection(server, 64)],
  ]) {
    const figures = await interleaved(
      Object.fromEntries(Object.entries(servers).map(([name, server]) => [name, () => load(server)])),
    );
    const ratios = [
      ['of the floor', figures.sockctl / figures.floor, target],
      ['of the fastest peer', figures.sockctl / Math.max(...PEERS.map((peer) => figures[peer])), '≥ 1'],
    ];
    yield { work, unit: 'calls/s', figures, ratios, isCharted: true };
  }
  for (const server of Object.values(servers)) server.stop();
}
