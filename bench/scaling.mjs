import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { ask, interleaved, startServer, timed } from './rig.mjs';
import { lookUp, NAMES, push, RECORDS, request } from './workload.mjs';

const longRequest = (count) => request('length', Array(count).fill('x'.repeat(97)));

/** For each thing that can grow: its smaller size, and for a size, the records it needs and the work to time. */
const GROWTH = {
  records: [
    2000,
    (count) => {
      const texts = [push(count, 1), push(count, 2)];
      return [count, async (socket) => assert.match((await ask(socket, texts.reverse()[0])).toString(), /\nresult:/)];
    },
  ],
  'items of a list': [
    5000,
    (count) => {
      const hosts = (round) => Array.from({ length: count }, (_, at) => `host-${round}-${at}.example`);
      const texts = [1, 2].map((round) => request('admin_config_apply', { records: { hosts: hosts(round) } }));
      return [
        0,
        async (socket) => assert.equal(JSON.parse(await ask(socket, texts.reverse()[0])).result.changes.length, 1),
        'sockctl, list',
      ];
    },
  ],
  'request size': [
    15_000,
    (count) => {
      const text = longRequest(count);
      return [RECORDS, async (socket) => assert.equal(JSON.parse(await ask(socket, text)).result, count)];
    },
  ],
  'batch length': [
    1000,
    (count) => {
      const text = `[${NAMES.slice(0, count).map(lookUp)}]`;
      return [
        RECORDS,
        async (socket) => assert.equal((await ask(socket, text)).toString().split('"current_value"').length, count + 1),
      ];
    },
  ],
  connections: [
    300,
    (count) => [
      RECORDS,
      async (socket) => {
        const clients = Array.from({ length: count }, () => net.connect(socket));
        for (const client of clients) client.write(request('rpc.session'));
        for (const [reply] of await Promise.all(clients.map((client) => once(client, 'data'))))
          assert.match(String(reply), /success/);
        await Promise.all(clients.map((client) => once(client.end(), 'close')));
      },
    ],
  ],
};

/** What no server with a thread can avoid: decoding a request, parsing it and copying it across. */
async function requestSizeInNode() {
  const [small] = GROWTH['request size'];
  const time = (count) => {
    const bytes = Buffer.from(longRequest(count));
    return () => timed(() => structuredClone(JSON.parse(bytes.toString())), 3);
  };
  const figures = await interleaved({ [small]: time(small), [10 * small]: time(10 * small) });
  const ratios = [['the time', figures[10 * small] / figures[small]]];
  return { work: 'Ten times the request size, for JSON.parse and structuredClone alone', unit: 'ms', figures, ratios };
}

export async function* scaling() {
  for (const [what, [small, make]] of Object.entries(GROWTH)) {
    const runs = [];
    for (const size of [small, 10 * small]) {
      const [records, work, kind = 'sockctl'] = make(size);
      const server = await startServer(kind, records);
      const before = await server.peakMemory();
      runs.push({ size, server, before, time: () => timed(() => work(server.socket), 3) });
    }
    const figures = await interleaved(Object.fromEntries(runs.map(({ size, time }) => [size, time])));
    const growth = await Promise.all(runs.map(async ({ server, before }) => (await server.peakMemory()) - before));
    const ratios = [
      ['the time', figures[10 * small] / figures[small], '≤ 12'],
      ['the growth in peak memory', growth[1] / growth[0], '≤ 12'],
    ];
    yield { work: `Ten times the ${what}`, unit: 'ms', figures, ratios };
    for (const { server } of runs) server.stop();
  }
  yield await requestSizeInNode();
}
