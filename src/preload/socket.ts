import fs from 'node:fs';
import path from 'node:path';
import { onExit } from '../support/listeners.js';
import { orUndefined } from '../support/thrown.js';
import { prepareFolder, type TrustedFolders } from '../system/folders.js';
import { preloadPidAt, preloadSocketsAt } from '../system/preload-sockets.js';
import { isListening, privateSocketsOf } from '../system/process-sockets.js';
import { registerService, registryRefusal, writableRegistry } from '../system/service-registry.js';
import { clearStale } from '../transport/unix-socket.js';

const LINK_RETRY_MS = 1000;
const ABANDONED_MS = 60_000;

/** Each process listens on a path that ends in its pid. The chosen path is a link to the socket of one of them. */
export class PreloadSocket {
  readonly own: string;
  readonly #base: string;
  readonly #role: 'app' | 'child';
  #listed: { socket: string; remove(): void } | undefined;

  constructor(
    private readonly name: string,
    private readonly chosen: string | undefined,
    trusted: TrustedFolders,
  ) {
    const folder = chosen ? path.dirname(chosen) : writableRegistry();
    if (!folder) throw new Error(registryRefusal() ?? 'No private folder can be made. Set SOCKCTL_REGISTER_SOCKET.');
    prepareFolder(folder, 0o700, 'socket folder', trusted);
    this.#base = preloadSocketsAt(chosen ?? path.join(folder, 'node'));
    this.own = `${this.#base}.${process.pid}`;
    // A child that inherits the name or the path leaves it to its parent.
    const settings = `${process.env.SOCKCTL_NAME || chosen || name} ${chosen ?? ''}`;
    this.#role = process.env.SOCKCTL_REGISTER_PARENT === settings ? 'child' : 'app';
    process.env.SOCKCTL_REGISTER_PARENT = settings;
  }

  /** Makes the socket findable at once, and then removes those of killed processes. */
  async announce(): Promise<void> {
    const { chosen } = this;
    this.#list(this.own);
    onExit(() => {
      this.#listed?.remove();
      this.#remove(this.own);
    });
    if (chosen && this.#role === 'app') {
      if (fs.lstatSync(chosen, { throwIfNoEntry: false }) && !preloadPidAt(chosen)) await clearStale(chosen);
      this.#link(chosen);
      // In a rolling restart, the process that has the link ends after this one has started.
      setInterval(() => this.#link(chosen), LINK_RETRY_MS).unref();
    }
    for (const { socket } of privateSocketsOf(this.#base))
      if (socket !== this.own && !(await isListening(socket))) this.#remove(socket);
    if (!chosen) removeBindFolders(path.dirname(this.own));
  }

  /** Takes the path, unless another has it. */
  #link(chosen: string): void {
    const holder = preloadPidAt(chosen);
    if (holder && !orUndefined(() => process.kill(holder, 0))) orUndefined(() => fs.unlinkSync(chosen));
    orUndefined(() => fs.symlinkSync(path.basename(this.own), chosen));
    this.#list(preloadPidAt(chosen) === process.pid ? chosen : this.own);
  }

  #list(socket: string): void {
    if (socket === this.#listed?.socket) return;
    this.#listed = { socket, remove: registerService(this.name, socket, this.own, this.#role) };
  }

  #remove(socket: string): void {
    const { chosen } = this;
    if (chosen && socket === `${this.#base}.${preloadPidAt(chosen)}`) orUndefined(() => fs.unlinkSync(chosen));
    orUndefined(() => fs.unlinkSync(socket));
  }
}

/** A socket is bound in a hidden folder, which stays if a short script ends just then. */
function removeBindFolders(folder: string): void {
  for (const name of fs.readdirSync(folder).filter((name) => /^\.[A-Za-z\d]{6}$/.test(name)))
    orUndefined(() => {
      if (Date.now() - fs.lstatSync(path.join(folder, name)).mtimeMs < ABANDONED_MS) return;
      fs.rmSync(path.join(folder, name, name), { force: true });
      fs.rmdirSync(path.join(folder, name));
    });
}
