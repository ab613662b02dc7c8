import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { ask, folder, interleaved, save, startServer } from './rig.mjs';
import { lookUp, NAMES, RECORDS, request } from './workload.mjs';

const ROUND_MS = 250;
const CLIENT = path.join(folder, 'client');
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
  const opening = kind.startsWith('sockctl') ? [`${request('rpc.session')}\n`] : [];
  const tapes = [texts, replies].map((all, at) => save(`${kind}.${at}.tape`, `${all.join('\0')}\0`));
  return { ...server, opening, texts: replies, tapes, next: 0 };
}

/** Calls a second from client.c, with `depth` in flight on one connection, or with a connection each for 0. */
function rateOf(server, depth) {
  const { socket, tapes, next, opening } = server;
  const output = execFileSync(CLIENT, [socket, ...tapes, next, depth, ROUND_MS, ...opening].map(String));
  const [calls, seconds] = String(output).split(' ').map(Number);
  server.next += calls;
  return calls / seconds;
}

export async function* lookups() {
  execFileSync('cc', ['-O2', '-o', CLIENT, fileURLToPath(new URL('client.c', import.meta.url))]);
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

  for (const [work, target, depth] of [
    ['A connection a call', '≥ 0.8', 0],
    ['One kept connection', '≥ 0.8', 1],
    ['64 calls in flight', '≥ 0.25', 64],
  ]) {
    const figures = await interleaved(
      Object.fromEntries(Object.entries(servers).map(([name, server]) => [name, () => rateOf(server, depth)])),
    );
    const ratios = [
      ['of the floor', figures.sockctl / figures.floor, target],
      ['of the fastest peer', figures.sockctl / Math.max(...PEERS.map((peer) => figures[peer])), '≥ 1'],
    ];
    yield { work, unit: 'calls/s', figures, ratios, isCharted: true };
  }
  for (const server of Object.values(servers)) server.stop();
}
