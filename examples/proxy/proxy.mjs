// A reverse proxy that operators can steer while it runs. Usage: node proxy.mjs PORT UPSTREAM...
import http from 'node:http';
import { pipeline } from 'node:stream';
import { createControlPlane } from 'sockctl';

const [port, ...upstreams] = process.argv.slice(2);

const plane = createControlPlane({ socket: 'run/admin.sock', stateDir: 'state', recordPrefix: 'proxy' });
const rateLimit = plane.records.int('proxy.rate_limit', {
  default: 0,
  min: 0,
  description: 'The most requests a second; 0 for no limit',
});
const timeout = plane.records.duration('proxy.upstream_timeout', {
  default: '30s',
  min: '1ms',
  max: '1h',
  description: 'How long an upstream may stay silent',
});
const weights = plane.records.map('proxy.weights', {
  default: {},
  items: { type: 'integer', minimum: 1, maximum: 100 },
  description: "Each upstream's share of the requests; 1 if it is not listed",
});
const requests = plane.metrics.counter('proxy.requests', { description: 'Requests received' });
const limited = plane.metrics.counter('proxy.limited', { description: 'Requests over the rate limit' });
const inFlight = plane.metrics.gauge('proxy.in_flight', { description: 'Requests with an upstream' });

let window = { second: 0, count: 0 };
let turn = 0;

function isOverLimit() {
  const second = Math.floor(Date.now() / 1000);
  if (window.second !== second) window = { second, count: 0 };
  return rateLimit.value > 0 && ++window.count > rateLimit.value;
}

function forward(request, response, upstream) {
  const { hostname, port } = new URL(`http://${upstream}`);
  const { method, url: path, headers } = request;
  const outgoing = http.request({ hostname, port, method, path, headers, timeout: timeout.value }, (answer) => {
    pipeline(answer, response.writeHead(answer.statusCode, answer.headers), () => {});
  });
  let failure = 502;
  outgoing.on('timeout', () => {
    failure = 504;
    outgoing.destroy();
  });
  outgoing.on('error', () => (response.headersSent ? response.destroy() : response.writeHead(failure).end()));
  inFlight.inc();
  response.on('close', () => {
    inFlight.dec();
    if (!response.writableFinished) outgoing.destroy();
  });
  request.pipe(outgoing);
}

/** A bug on purpose, for `sockctl server backtrace` to find. */
function hogTheThread(ms) {
  const end = Date.now() + ms;
  while (Date.now() < end);
}

const server = http.createServer((request, response) => {
  requests.inc();
  if (request.url === '/stuck') hogTheThread(3000);
  const available = upstreams
    .filter((upstream) => plane.hosts.isUp(upstream))
    .flatMap((upstream) => Array(weights.value[upstream] ?? 1).fill(upstream));
  if (plane.drain.active || available.length === 0) response.writeHead(503, { connection: 'close' }).end();
  else if (isOverLimit()) {
    limited.inc();
    response.writeHead(429, { 'retry-after': 1 }).end();
  } else forward(request, response, available[turn++ % available.length]);
});

server.listen(Number(port), '127.0.0.1');
await plane.listen();
process.once('SIGTERM', () => server.close(() => plane.close()));
