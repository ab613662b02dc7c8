import { fork } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { folder, interleaved, median } from './rig.mjs';

const CONNECTIONS = 32;
const REQUESTS_EACH = 60;
/** Two processes with the same code differ by a few percent, so each side has several. */
const PAIRS = 5;
const REQUEST = 'GET /api/orders/12345?page=2 HTTP/1.1\r\nHost: localhost\r\n\r\n';

async function startHello(tracking, pair) {
  const socket = path.join(folder, `hello-${tracking}-${pair}.sock`);
  const child = fork(fileURLToPath(new URL('hello.cjs', import.meta.url)), [socket, tracking]);
  const [port] = await once(child, 'message');
  const cpuMicroseconds = async () => {
    child.send('cpu');
    const [{ user, system }] = await once(child, 'message');
    return user + system;
  };
  return {
    /** Requests for each second of the server's CPU time, which is its rate when it has a core to itself. */
    async rate() {
      const before = await cpuMicroseconds();
      await Promise.all(Array.from({ length: CONNECTIONS }, () => askInTurn(port)));
      return (CONNECTIONS * REQUESTS_EACH * 1e6) / ((await cpuMicroseconds()) - before);
    },
    stop: () => child.disconnect(),
  };
}

function askInTurn(port) {
  return new Promise((resolve, reject) => {
    let left = REQUESTS_EACH;
    const client = net.connect(port, '127.0.0.1').setEncoding('latin1').on('error', reject).on('close', resolve);
    client.on('data', (reply) => {
      if (!reply.endsWith('Hello, world\n')) client.destroy(new Error(`Wrong reply: ${reply}`));
      else if (--left > 0) client.write(REQUEST);
      else client.end();
    });
    client.write(REQUEST);
  });
}

/** What tracking the requests in flight costs the server that has the least else to do. */
export async function* requests() {
  const pairs = [];
  for (let pair = 0; pair < PAIRS; pair++) {
    const [on, off] = await Promise.all([startHello('on', pair), startHello('off', pair)]);
    pairs.push(await interleaved({ tracked: on.rate, untracked: off.rate }, 10));
    on.stop();
    off.stop();
  }
  const of = (figure) => median(pairs.map(figure));
  yield {
    work: 'a hello-world server on node:http',
    unit: 'requests a second of CPU time',
    figures: { tracked: of(({ tracked }) => tracked), untracked: of(({ untracked }) => untracked) },
    ratios: [['of the untracked rate', of(({ tracked, untracked }) => tracked / untracked), '≥ 0.97']],
  };
}
