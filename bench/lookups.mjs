import assert from 'node:assert/strict';
import { ask, connectionACall, interleaved, keptConnection, save, startServer } from './rig.mjs';
import { ALL, ONE, request } from './workload.mjs';

const PEERS = ['json-rpc-2.0', 'jayson', 'vscode-jsonrpc'];
const SESSION = `${request('rpc.session')}\n`;
const bodyOf = (reply) => JSON.parse(reply.subarray(reply.indexOf('{')));

/** A server with the request as it wants it, and its reply, checked once in full. */
async function contender(kind, argument, message, expected) {
  const server = await startServer(kind, argument);
  const isFramed = kind === 'vscode-jsonrpc';
  const text = isFramed ? `Content-Length: ${message.length}\r\n\r\n${message}` : `${message}\n`;
  const reply = await ask(server.socket, text, (_length, chunk) => chunk.at(-1) === (isFramed ? 0x7d : 0x0a));
  if (expected) assert.deepEqual(bodyOf(reply), bodyOf(expected));
  return { ...server, text, reply, opening: kind.startsWith('sockctl') && SESSION, hasFixedReply: kind === 'floor' };
}

/** Traffic Server has records of its own, and closes after each call. */
async function trafficServer(socket, text) {
  const reply = await ask(socket, text);
  assert.match(reply.toString(), /"current_value"/);
  return { socket, text, reply, stop() {} };
}

const measure = (servers, load) =>
  interleaved(Object.fromEntries(Object.entries(servers).map(([name, server]) => [name, () => load(server)])));

export async function* lookups({ trafficServerSocket }) {
  const all = { sockctl: await contender('sockctl', 600, ALL) };
  assert.equal(bodyOf(all.sockctl.reply).result.recordList.length, 600);
  const records = save('all.json', all.sockctl.reply);
  all.floor = await contender('floor', records, ALL, all.sockctl.reply);

  const one = { sockctl: await contender('sockctl', 600, ONE) };
  const expected = one.sockctl.reply;
  one['sockctl, thread'] = await contender('sockctl, thread', 600, ONE, expected);
  one.floor = await contender('floor', save('one.json', expected), ONE, expected);
  for (const peer of PEERS) one[peer] = await contender(peer, records, ONE, expected);

  const single = { ...one };
  if (trafficServerSocket) {
    const lookup = request('admin_lookup_records', [{ record_name: 'proxy.config.diags.debug.enabled' }]);
    single['Traffic Server'] = await trafficServer(trafficServerSocket, lookup);
    all['Traffic Server'] = await trafficServer(trafficServerSocket, ALL);
  }

  const unit = 'calls/s';
  const overPeers = (figures, name) => figures[name] / Math.max(...PEERS.map((peer) => figures[peer]));
  let figures = await measure(single, connectionACall);
  yield {
    work: 'A connection a call',
    unit,
    figures,
    ratios: [['of the floor', figures.sockctl / figures.floor, '≥ 0.8']],
  };

  figures = await measure(one, (server) => keptConnection(server, 1));
  yield {
    ...{ work: 'One kept connection', unit, figures },
    ratios: [
      ['of the floor', figures.sockctl / figures.floor, '≥ 0.9'],
      ['of the fastest peer', overPeers(figures, 'sockctl'), '≥ 1'],
    ],
  };

  figures = await measure(one, (server) => keptConnection(server, 64));
  yield {
    ...{ work: '64 calls in flight', unit, figures },
    ratios: [
      ['of the fastest peer', overPeers(figures, 'sockctl'), '≥ 2.5'],
      ['of the fastest peer, with the thread', overPeers(figures, 'sockctl, thread'), '≥ 1'],
    ],
  };

  figures = await measure(all, async (server) => 1000 / (await connectionACall(server)));
  yield {
    work: 'All of 600 records',
    unit: 'ms',
    figures,
    ratios: [['of the floor', figures.sockctl / figures.floor, '≤ 3']],
  };

  for (const server of [...Object.values(one), ...Object.values(all)]) server.stop();
}
