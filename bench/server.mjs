// One server of the benchmark, in a process of its own: node server.mjs KIND SOCKET ARGUMENT
import fs from 'node:fs';
import http from 'node:http';
import net from 'node:net';
import { counterOf, EXPORT, nameOf, RECORDS } from './workload.mjs';

const [kind, socket, argument] = process.argv.slice(2);

/** With default options, a state folder and an audit file. `count` is the number of records, and of counters. */
async function sockctl(options, count = Number(argument)) {
  const { createControlPlane } = await import('sockctl');
  const plane = createControlPlane({ socket, stateDir: `${socket}.state`, auditFile: `${socket}.audit`, ...options });
  const counters = [];
  for (let at = 0; at < count; at++) {
    plane.records.int(nameOf(at), { default: 0, min: 0 });
    counters.push(plane.metrics.counter(counterOf(at)));
    counters[at].inc(at);
  }
  if (kind.endsWith('list')) plane.records.list('hosts', { default: [], items: { type: 'string', pattern: '^host-' } });
  plane.method('length', { access: 'read', concurrent: true }, (params) => params.length);
  await plane.listen();
  return counters;
}

/** A host that serves HTTP on a socket beside the admin one, and counts each request. */
async function httpService(options) {
  const counters = await sockctl(options);
  let requests = 0;
  const server = http.createServer((_request, response) => {
    counters[requests++ % counters.length].inc();
    response.end('ok');
  });
  await new Promise((resolve) => server.listen(`${socket}.http`, resolve));
}

/** Makes each connection to a socket beside the admin one add to every counter, by amounts that differ. */
function countOnConnection(counters) {
  const server = net.createServer((client) => {
    for (const [at, counter] of counters.entries()) counter.inc(1 + (at % 997));
    client.resume().end();
  });
  return new Promise((resolve) => server.listen(`${socket}.count`, resolve));
}

/** The same counters, with the names and help texts that sockctl exports, on the port `argument`. */
async function promClient() {
  const { Counter, register } = (await import('prom-client')).default;
  const counters = Array.from({ length: RECORDS }, (_, at) => {
    const counter = new Counter({ name: `${counterOf(at).replaceAll('.', '_')}_total`, help: counterOf(at) });
    counter.inc(at);
    return counter;
  });
  const server = http.createServer(async (_request, response) => {
    response.setHeader('content-type', register.contentType);
    response.end(await register.metrics());
  });
  await new Promise((resolve) => server.listen(Number(argument), '127.0.0.1', resolve));
  return counters;
}

/** Files of one program, each rendered from a record of its own: the last `count` of them. */
function templatedFiles(count) {
  const dir = `${socket}.files`;
  fs.mkdirSync(dir);
  const managedFiles = {};
  for (let at = 1; at <= count; at++) {
    const template = `${dir}/${at}.liquid`;
    fs.writeFileSync(template, `setting {{ records["${nameOf(Number(argument) - at)}"] }};\n`);
    managedFiles[`file_${at}`] = { program: 'site', path: `${dir}/${at}.conf`, template };
  }
  return { programs: { site: { check: ['true'], apply: ['true'] } }, managedFiles };
}

/** The peers hold sockctl's own reply for each record ready-made, and check nothing. */
function peerLookup() {
  const entries = JSON.parse(fs.readFileSync(argument, 'utf8'));
  const records = new Map(entries.map((entry) => [entry.record.record_name, entry]));
  return (queries) => ({ recordList: queries.map(({ record_name }) => records.get(record_name)), errorList: [] });
}

const listen = (onConnection) =>
  new Promise((resolve) => net.createServer(onConnection).listen({ path: socket, backlog: 4096 }, resolve));

/** Lines in and lines out, with all the replies of one turn in one write. */
function serveLines(answer) {
  return listen((client) => {
    let [rest, replies] = ['', ''];
    const flush = () => {
      client.write(replies);
      replies = '';
    };
    const send = (reply) => {
      if (replies === '') process.nextTick(flush);
      replies += `${JSON.stringify(reply)}\n`;
    };
    client.setEncoding('utf8').on('error', () => {});
    client.on('data', (chunk) => {
      const lines = (rest + chunk).split('\n');
      rest = lines.pop();
      for (const line of lines) answer(JSON.parse(line), send);
    });
  });
}

const SERVERS = {
  sockctl: () => sockctl(),
  'sockctl, shared': () => sockctl({ shared: true }),
  'sockctl, list': () => sockctl(),
  'sockctl, 200 files': () => sockctl(templatedFiles(200)),
  'sockctl, http': () => httpService(),
  'sockctl, http, no thread': () => httpService({ thread: false }),
  'sockctl, counting': async () => countOnConnection(await sockctl({}, RECORDS)),
  'sockctl, counting, port': async () =>
    countOnConnection(await sockctl({ http: { port: Number(argument) } }, RECORDS)),
  'prom-client, counting': async () => countOnConnection(await promClient()),

  /** No server: it exports the metrics of the socket `argument` ten times a second. */
  scraper: () => setInterval(() => net.connect(argument).resume().write(EXPORT), 100),

  /** Sends the bytes of the file `argument` for each newline, and reads nothing else. */
  floor() {
    const reply = fs.readFileSync(argument);
    const many = Buffer.concat(Array(64).fill(reply));
    return listen((client) => {
      client.on('error', () => {});
      client.on('data', (chunk) => {
        let count = 0;
        for (let at = chunk.indexOf(10); at >= 0; at = chunk.indexOf(10, at + 1)) count++;
        client.write(many.subarray(0, count * reply.length));
      });
    });
  },

  async 'json-rpc-2.0'() {
    const server = new (await import('json-rpc-2.0')).JSONRPCServer();
    server.addMethod('admin_lookup_records', peerLookup());
    return serveLines((message, send) => server.receive(message).then(send));
  },

  async jayson() {
    const lookUp = peerLookup();
    const { default: jayson } = await import('jayson');
    const server = new jayson.Server({ admin_lookup_records: (queries, done) => done(null, lookUp(queries)) });
    return serveLines((message, send) => server.call(message, (error, reply) => send(error ?? reply)));
  },

  async 'vscode-jsonrpc'() {
    const lookUp = peerLookup();
    const rpc = await import('vscode-jsonrpc/node');
    return listen((client) => {
      const connection = rpc.createMessageConnection(
        new rpc.SocketMessageReader(client),
        new rpc.SocketMessageWriter(client),
      );
      connection.onRequest('admin_lookup_records', (...queries) => lookUp(queries.slice(0, -1)));
      client.on('close', () => connection.dispose());
      connection.listen();
    });
  },
};

await SERVERS[kind]();
process.on('message', () => process.send(process.resourceUsage().maxRSS * 1024));
process.on('disconnect', () => process.exit());
process.send('ready');
