// A client that shares no code with the product's own.
import dgram from 'node:dgram';
import { once } from 'node:events';
import net from 'node:net';
import { onTestFinished } from './project.mjs';
import { checkReply } from './results.mjs';

export const request = (method, params, id = '1') => JSON.stringify({ jsonrpc: '2.0', id, method, params });
export const codesOf = (reply) => reply.error?.data?.map(({ code }) => code);
export const detailOf = (reply) => reply.error?.data?.map(({ message }) => message).join('\n');

/** Hands out values in order, waiting for each. After `end` it gives undefined. */
export class Inbox {
  #values = [];
  #waiting = [];
  #ended = false;

  put(value) {
    if (this.#waiting.length > 0) this.#waiting.shift()(value);
    else this.#values.push(value);
  }

  end() {
    this.#ended = true;
    for (const resolve of this.#waiting.splice(0)) resolve(undefined);
  }

  async next() {
    if (this.#values.length > 0 || this.#ended) return this.#values.shift();
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  /** The values up to and including the first that passes. */
  async until(passes) {
    const seen = [await this.next()];
    while (seen.at(-1) !== undefined && !passes(seen.at(-1))) seen.push(await this.next());
    return seen;
  }
}

async function open(address) {
  const socket = net.connect({ ...(typeof address === 'string' ? { path: address } : address), allowHalfOpen: true });
  await once(socket, 'connect');
  return socket.setEncoding('utf8').on('error', () => {});
}

/** Sends the pieces one by one, and gives all that the server says until it closes. */
export async function exchange(address, pieces, { halfClose = false, gapMs = 0 } = {}) {
  const socket = await open(address);
  let text = '';
  socket.on('data', (chunk) => {
    text += chunk;
  });
  const ended = new Promise((resolve) => socket.on('end', resolve).on('close', resolve));
  for (const piece of [pieces].flat()) {
    await new Promise((resolve) => socket.write(piece, resolve));
    await new Promise((resolve) => (gapMs ? setTimeout(resolve, gapMs) : setImmediate(resolve)));
  }
  if (halfClose) socket.end();
  await ended;
  socket.destroy();
  return text;
}

export const send = async (address, text, options) => JSON.parse(await exchange(address, text, options));
export const call = async (address, method, params) => checkReply(method, await send(address, request(method, params)));

/** A connection that lasts until the test ends, read as lines of JSON. */
export async function connect(address) {
  const socket = await open(address);
  onTestFinished(() => socket.destroy());
  const inbox = new Inbox();
  let rest = '';
  socket.on('data', (chunk) => {
    const lines = (rest + chunk).split('\n');
    rest = lines.pop();
    for (const line of lines) inbox.put(JSON.parse(line));
  });
  socket.on('end', () => inbox.end()).on('close', () => inbox.end());
  const connection = talker(inbox, (text) => socket.write(`${text}\n`), socket);
  // A port may speak a dialect that has its own shapes.
  if (typeof address !== 'string') return connection;
  const call = async (method, params, id = '1') => {
    const reply = await connection.call(method, params, id);
    return reply?.id === id ? checkReply(method, reply) : reply;
  };
  return { ...connection, call };
}

export async function session(address) {
  const connection = await connect(address);
  await connection.call('rpc.session');
  return connection;
}

export async function connectWebSocket(url, options) {
  const { WebSocket } = await import('ws');
  const socket = new WebSocket(url, options);
  const inbox = new Inbox();
  socket.on('message', (data) => inbox.put(JSON.parse(data))).on('close', () => inbox.end());
  await once(socket, 'open');
  onTestFinished(() => socket.terminate());
  return talker(inbox, (text) => socket.send(text), socket);
}

function talker(inbox, write, socket) {
  const post = (message) => write(typeof message === 'string' ? message : JSON.stringify(message));
  const ask = (message) => {
    post(message);
    return inbox.next();
  };
  return {
    socket,
    post,
    ask,
    call: (method, params, id) => ask(request(method, params, id)),
    next: () => inbox.next(),
    until: (passes) => inbox.until(passes),
  };
}

/** The system hands out no port below 32768 by itself, so no connection and no `listen(0)` takes one of these. */
const OWN_PORTS = { first: 24_000, count: 8000 };

/**
 * A TCP port that stays free until it is used. The UDP port of that number is held for as long as this process runs,
 * which keeps other tests from choosing it too.
 */
export async function freePort() {
  for (;;) {
    const port = OWN_PORTS.first + Math.floor(Math.random() * OWN_PORTS.count);
    const [claim, server] = [dgram.createSocket('udp4').unref(), net.createServer()];
    try {
      await once(claim.bind(port, '127.0.0.1'), 'listening');
      await once(server.listen(port, '127.0.0.1'), 'listening');
      await once(server.close(), 'close');
      return port;
    } catch (error) {
      claim.close();
      if (error.code !== 'EADDRINUSE') throw error;
    }
  }
}
