import fs from 'node:fs';
import type net from 'node:net';
import path from 'node:path';
import type { Logger } from '../support/logger.js';
import { messageOf } from '../support/thrown.js';
import { fileIdentity } from '../system/file-identity.js';
import { rememberFolder } from '../system/folders.js';
import type { UnixEndpoint } from './listener-spec.js';
import { bindUnix, clearStale, lockSocket, prepareSocketFolder } from './unix-socket.js';

/** A poll, since a watch would end with the folder that it is on. */
const CHECK_MS = 1000;

/** A socket of our own making, which is bound again if a cleaner of temporary files removes it. */
export class BoundSocket {
  readonly #endpoint: UnixEndpoint;
  #bound: { server: net.Server; identity: string | undefined; remove(): void } | undefined;
  /** Set once we have replaced the plane's lock file. */
  #unlock: (() => void) | undefined;
  #timer: NodeJS.Timeout | undefined;
  #checking: Promise<void> | undefined;
  #hasWarned = false;
  #remakeFolders: (() => void)[] = [];

  constructor(
    endpoint: UnixEndpoint,
    private readonly makeServer: () => net.Server,
    private readonly log: Logger,
  ) {
    this.#endpoint = { ...endpoint };
  }

  async open(): Promise<void> {
    await this.#restoreLock();
    await clearStale(this.#endpoint.path);
    await this.#bind();
    const { path: socket, lock } = this.#endpoint;
    this.#remakeFolders = [socket, lock?.file ?? socket].map((file) => rememberFolder(path.dirname(file)));
    this.#timer = setInterval(() => {
      this.#checking ??= this.#check().finally(() => {
        this.#checking = undefined;
      });
    }, CHECK_MS).unref();
  }

  /** Takes the path away, so that no more clients come, and goes on accepting those that have. */
  async withdraw(): Promise<void> {
    await this.#stopChecking();
    this.#bound?.remove();
  }

  async stopAccepting(): Promise<void> {
    await this.#stopChecking();
    this.#bound?.server.close();
  }

  remove(): void {
    try {
      this.#bound?.remove();
    } finally {
      this.#unlock?.();
    }
  }

  async #stopChecking(): Promise<void> {
    clearInterval(this.#timer);
    if (this.#checking) await this.#checking;
  }

  async #check(): Promise<void> {
    const { path: socket } = this.#endpoint;
    const isOurs = (): boolean => fileIdentity(socket) === this.#bound?.identity;
    try {
      for (const remake of this.#remakeFolders) remake();
      // A server that held the lock meanwhile may have been killed, and left its socket.
      if ((await this.#restoreLock()) && !isOurs()) await clearStale(socket);
      const isGone = !fs.lstatSync(socket, { throwIfNoEntry: false });
      if (!isGone && !isOurs()) throw new Error('Another server or file has its path.');
      if (isGone) {
        await this.#bind();
        this.log.warn({ socket }, 'The socket was removed, and has been bound again');
      }
      this.#hasWarned = false;
    } catch (error) {
      if (!this.#hasWarned) {
        const fields = { socket, reason: messageOf(error) };
        this.log.warn(fields, 'The socket or its lock file was removed, and cannot be restored yet');
      }
      this.#hasWarned = true;
    }
  }

  /** A lock on a removed file keeps nobody out. Tells whether it had to be taken again. */
  async #restoreLock(): Promise<boolean> {
    const { lock } = this.#endpoint;
    if (!lock || fileIdentity(lock.file) === lock.identity) return false;
    const unlock = await lockSocket(this.#endpoint, lock.file);
    this.#unlock?.();
    this.#unlock = unlock;
    return true;
  }

  async #bind(): Promise<void> {
    prepareSocketFolder(this.#endpoint);
    const server = this.makeServer();
    const remove = await bindUnix(server, this.#endpoint);
    // Its connections live on.
    this.#bound?.server.close();
    this.#bound = { server, remove, identity: fileIdentity(this.#endpoint.path) };
  }
}
