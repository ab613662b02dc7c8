import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { loadDialect } from '../dialects/load.js';
import type { Caller, Service } from '../protocol/call.js';
import type { Limits } from '../protocol/limits.js';
import type { Logger } from '../support/logger.js';
import { wrapError } from '../support/thrown.js';
import { libc } from '../system/libc.js';
import { BoundSocket } from './bound-socket.js';
import { ConnectionCounter, identify } from './callers.js';
import { chooseHandshake } from './choose-handshake.js';
import { busy, Connection, type ListenerContext } from './connection/connection.js';
import { MemoryBudget } from './connection/memory-budget.js';
import type { Handshake } from './handshake.js';
import type { Address, ListenerSpec, Transport } from './listener-spec.js';
import { adoptUnix } from './unix-socket.js';

/** How many connections over the limit are being told so at a time. Any more are just closed. */
const MOST_REFUSED = 64;
/** How long a handover waits for a client that has connected and not yet sent its request. */
const HANDOVER_MS = 300;
const HANDOVER_POLL_MS = 10;

export interface TransportOptions {
  specs: ListenerSpec[];
  limits: Limits;
  unref: boolean;
  /** Nobody waits for the start or the stop, so the process may end at any moment. */
  isBackground?: boolean;
  /** Another process will serve these sockets next, so no client should notice this one stop. */
  handsOver?: boolean;
}

/** Opens the listeners, and turns each socket that they accept into a connection. */
export class Listeners implements Transport {
  readonly #servers: net.Server[] = [];
  readonly #boundSockets: BoundSocket[] = [];
  readonly #handshaking = new Set<net.Socket>();
  readonly #connections = new Set<Connection>();
  readonly #counter: ConnectionCounter;
  readonly #budget: MemoryBudget;
  #refusedCount = 0;
  #accepted = 0;
  #onEmpty: (() => void) | undefined;

  constructor(
    private readonly options: TransportOptions,
    private readonly service: Service,
    private readonly log: Logger,
  ) {
    this.#counter = new ConnectionCounter(options.limits);
    this.#budget = new MemoryBudget(options.limits);
  }

  async start(): Promise<Address[]> {
    libc(); // Loaded now, since a later moment may have no file descriptor to spare.
    try {
      const addresses: Address[] = [];
      // The admin socket is first in the list and last to open, so that whoever waits for it finds all ready.
      for (const spec of this.options.specs.toReversed()) addresses.unshift(await this.#open(spec));
      return addresses;
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  async stop(): Promise<void> {
    for (const server of this.#servers.splice(0)) server.close();
    const boundSockets = this.#boundSockets.splice(0);
    if (this.options.handsOver) await this.#takeLastRequests(boundSockets);
    await Promise.all(boundSockets.map((bound) => bound.stopAccepting()));
    for (const socket of this.#handshaking) socket.destroy();
    for (const connection of this.#connections) connection.stop();
    if (this.#connections.size > 0) {
      await new Promise<void>((resolve) => {
        this.#onEmpty = resolve;
      });
    }
    for (const bound of boundSockets) bound.remove();
  }

  /** A client that is cut off cannot know that its write was never read, and so could not take it to the next leader. */
  async #takeLastRequests(boundSockets: BoundSocket[]): Promise<void> {
    await Promise.allSettled(boundSockets.map((bound) => bound.withdraw()));
    const deadline = performance.now() + HANDOVER_MS;
    let accepted: number;
    do {
      accepted = this.#accepted;
      await sleep(HANDOVER_POLL_MS);
      // A timer can fire before the kernel has been asked what is waiting.
      await new Promise(setImmediate);
    } while (
      performance.now() < deadline &&
      (accepted !== this.#accepted || [...this.#connections].some((one) => one.awaitsFirstRequest))
    );
  }

  async #open(spec: ListenerSpec): Promise<Address> {
    const { service, log } = this;
    const { limits, unref } = this.options;
    const { endpoint, dialect, pushButton } = spec;
    const context = { service, log, limits, pushButton, budget: this.#budget, dialect: await loadDialect[dialect]() };
    const handshake = await chooseHandshake({ spec, service, limits });
    const makeServer = (): net.Server => {
      const server = net.createServer({ allowHalfOpen: true, noDelay: 'port' in endpoint }, (socket) => {
        socket.on('error', ignore);
        if (unref) socket.unref();
        this.#accept(socket, identify(socket, endpoint), handshake, context);
      });
      if (unref) server.unref();
      return server.once('listening', () => {
        const address = addressOf(spec, server);
        server.on('error', (error) => log.warn({ err: error, ...address }, 'Could not accept a connection'));
      });
    };
    if ('path' in endpoint && endpoint.fd === undefined) {
      const bound = new BoundSocket(endpoint, makeServer, log);
      this.#boundSockets.push(bound);
      await bound.open();
      return { dialect, socket: endpoint.path };
    }
    const server = makeServer();
    this.#servers.push(server);
    if ('port' in endpoint) {
      const { host, port } = endpoint;
      await once(server.listen({ host, port, exclusive: true }), 'listening').catch((error) => {
        throw wrapError(`Cannot listen on ${host} port ${port}`, error);
      });
    } else await adoptUnix(server, endpoint.fd as number, endpoint.backlog);
    return addressOf(spec, server);
  }

  #accept(socket: net.Socket, caller: Caller, handshake: Handshake, context: ListenerContext): void {
    this.#accepted++;
    const problem = this.#counter.problemWith(caller);
    if (problem && this.#refusedCount >= MOST_REFUSED) {
      socket.destroy();
      return;
    }
    const count = (change: 1 | -1): void => {
      if (problem) this.#refusedCount += change;
      else this.#counter.count(caller, change);
    };
    count(1);
    let connection: Connection | undefined;
    handshake(socket, caller, (wire, token) => {
      if (socket.destroyed) return;
      this.#handshaking.delete(socket);
      const made = new Connection(wire, context, caller, () => {
        count(-1);
        this.#connections.delete(made);
        if (this.#connections.size === 0) this.#onEmpty?.();
      });
      connection = made;
      this.#connections.add(made);
      if (problem) made.stop(busy(problem));
      else if (token !== undefined) made.logIn(token);
    });
    if (connection) return;
    this.#handshaking.add(socket);
    const timer = setTimeout(() => connection ?? socket.destroy(), context.limits.requestTimeoutMs).unref();
    socket.once('close', () => {
      clearTimeout(timer);
      if (this.#handshaking.delete(socket)) count(-1);
    });
  }
}

function addressOf({ dialect, endpoint }: ListenerSpec, server: net.Server): Address {
  if ('path' in endpoint) return { dialect, socket: endpoint.path };
  return { dialect, host: endpoint.host, port: (server.address() as net.AddressInfo).port };
}

/** A client's error is its own affair, and its socket's `close` follows. */
function ignore(): void {}
