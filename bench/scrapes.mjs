// What a reader of all the metrics or settings costs the service that it reads.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { ask, interleaved, ROUNDS, startServer } from './rig.mjs';
import { EXPORT, MATCH, RECORDS } from './workload.mjs';

const READS = 50;
const ROUND_MS = 1000;
const SCRAPES_A_ROUND = 3;
/** Longer than the http port keeps an answer, and long enough for the garbage of a scrape to be charged to it. */
const SCRAPE_INTERVAL_MS = 1100;

/** The CPU time of a process's main thread and of all its threads, in milliseconds. It needs Linux. */
function cpuOf({ pid }) {
  const of = (thread) => Number.parseInt(fs.readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8'), 10) / 1e6;
  return { main: of(pid), all: fs.readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + of(thread), 0) };
}

/** Sends a request each millisecond, whether or not the last was answered, so that a stall counts for all it delays. */
async function p99Of(socket) {
  const client = net.connect(socket).setEncoding('latin1');
  const [sentAt, delays] = [[], []];
  client.on('data', (text) => {
    const now = performance.now();
    for (const _ of text.matchAll(/HTTP\/1.1 200/g)) delays.push(now - sentAt[delays.length]);
  });
  const sending = setInterval(() => {
    sentAt.push(performance.now());
    client.write('GET / HTTP/1.1\r\nHost: bench\r\n\r\n');
  }, 1);
  await sleep(ROUND_MS);
  clearInterval(sending);
  for (let waits = 0; delays.length < sentAt.length; waits++) assert.ok(await sleep(10, waits < 500));
  client.destroy();
  return delays.sort((a, b) => a - b)[Math.floor(0.99 * delays.length)];
}

async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

async function startWithPort(kind) {
  const port = await freePort();
  const scrape = async () => (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  return { ...(await startServer(kind, port)), scrape };
}

/** Each figure is a mean, since a median would leave out the scrapes in which garbage is collected. */
async function besidePromClient() {
  const plain = await startServer('sockctl, counting');
  const servers = {
    'metric export': { ...plain, scrape: async () => JSON.parse(await ask(plain.socket, EXPORT)).result.text },
    'the http port': await startWithPort('sockctl, counting, port'),
    'prom-client': await startWithPort('prom-client, counting'),
  };
  const figures = Object.fromEntries(Object.keys(servers).map((name) => [name, 0]));
  const count = ROUNDS * SCRAPES_A_ROUND;
  for (let at = -SCRAPES_A_ROUND; at < count; at++) {
    const [before, texts] = [{}, []];
    for (const [name, server] of Object.entries(servers)) {
      await ask(`${server.socket}.count`, '');
      before[name] = cpuOf(server).all;
      texts.push(await server.scrape());
    }
    await sleep(SCRAPE_INTERVAL_MS);
    if (at >= 0) for (const name in servers) figures[name] += (cpuOf(servers[name]).all - before[name]) / count;
    const [expected, ...others] = texts.map((text) => text.match(/^.*counter_\d+.*$/gm));
    assert.equal(expected.length, 3 * RECORDS);
    for (const lines of others) assert.deepEqual(lines, expected);
  }
  for (const { stop } of Object.values(servers)) await stop();
  const ratioOf = (name) => [`of prom-client's with ${name}`, figures[name] / figures['prom-client'], '≤ 0.5'];
  const ratios = ['metric export', 'the http port'].map(ratioOf);
  return { work: 'The CPU time of a scrape of 10,000 counters', unit: 'ms', figures, ratios };
}

export async function* scrapes() {
  yield await besidePromClient();

  const server = await startServer('sockctl, http', RECORDS);
  for (const [command, text, countOf] of [
    ['metric export', EXPORT, ({ text }) => text.match(/^\S*counter_\d+\S* \d+$/gm).length],
    ['config match', MATCH, ({ recordList }) => recordList.length],
  ]) {
    const read = async () => assert.equal(countOf(JSON.parse(await ask(server.socket, text)).result), RECORDS);
    for (let count = 0; count < 10; count++) await read();
    const before = cpuOf(server);
    for (let count = 0; count < READS; count++) await read();
    const after = cpuOf(server);
    const [main, all] = [(after.main - before.main) / READS, (after.all - before.all) / READS];
    const ratios = [['of it on the main thread', main / all, '≤ 0.1']];
    yield {
      work: `The CPU time of ${command}`,
      unit: 'ms',
      figures: { 'main thread': main, 'all threads': all },
      ratios,
    };
  }

  const threadless = await startServer('sockctl, http, no thread', RECORDS);
  const scraped = async ({ socket }) => {
    const scraper = await startServer('scraper', socket);
    const p99 = await p99Of(`${socket}.http`);
    await scraper.stop();
    return p99;
  };
  const contenders = {
    unscraped: () => p99Of(`${server.socket}.http`),
    sockctl: () => scraped(server),
    'with thread: false': () => scraped(threadless),
  };
  const figures = await interleaved(contenders, 1);
  const ratios = [['of its p99 unscraped', figures.sockctl / figures.unscraped, '≤ 1.1']];
  yield { work: "An HTTP service's p99, scraped ten times a second", unit: 'ms', figures, ratios, isCharted: true };
  server.stop();
  threadless.stop();
}
