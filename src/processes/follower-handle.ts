import type net from 'node:net';
import type { ProcessAnswer } from '../core/processes.js';
import type { Declaration } from '../records/records.js';
import { LinkClosedError, type LinkMethods, ProcessLink, SilentError } from './link.js';
import type { FollowerStatus, OperationCall } from './protocol.js';

/** What a stuck process has not read is held in our memory. Past this it is sent no more events and operations. */
const LONGEST_BACKLOG = 1024 * 1024;

/** The leader's end of its link to one follower. */
export class FollowerHandle {
  /** 0 until it has asked to join. */
  pid = 0;
  socket = '';
  /** One that is joining, or that stopped answering, is behind and takes no part in commits. */
  state: 'current' | 'behind' | 'gone' = 'behind';
  /** The last version that it is known to have had. */
  version = 0;
  /** Whether it gets each write to the store. */
  hasStore = false;
  /** It is new, and so no sign that the service has been running. */
  isStarting = false;
  /** It did not answer the last question, and the counters are asked for every second. */
  isSilent = false;
  /** It has said that it closes its plane. Earlier releases do not. */
  isLeaving = false;
  declared: Declaration[] = [];
  status: FollowerStatus = { problems: [], restartRequired: [] };
  readonly link: ProcessLink;

  constructor(
    socket: net.Socket,
    methods: (follower: FollowerHandle) => LinkMethods,
    private readonly timeoutMs: number,
    private readonly onStateChange: () => void,
  ) {
    this.link = new ProcessLink(socket, methods(this));
  }

  /** A call that fails because the process is stuck or has ended changes its `state` first. */
  async request<T>(method: string, args?: unknown): Promise<T> {
    try {
      return await this.link.request<T>(method, args, this.timeoutMs);
    } catch (error) {
      if (error instanceof LinkClosedError) this.state = 'gone';
      if (error instanceof SilentError) this.fallBehind();
      throw error;
    }
  }

  /** Leaves it out of commits until it has caught up with the stored state. */
  fallBehind(): void {
    if (!this.hasStore || this.state === 'gone') return;
    this.state = 'behind';
    this.hasStore = false;
    this.link.notify('rejoin');
    this.onStateChange();
  }

  tell(operation: OperationCall): void {
    if (this.link.backlog < LONGEST_BACKLOG) this.link.notify('run', operation);
  }

  /** Gives nothing if the process has ended. */
  async ask(operation: OperationCall): Promise<ProcessAnswer<unknown> | undefined> {
    try {
      if (this.link.backlog >= LONGEST_BACKLOG) throw new SilentError();
      const answer = await this.link.request<ProcessAnswer<unknown>>('answer', operation, this.timeoutMs);
      this.#setSilent(false);
      return { ...answer, isBehind: this.state === 'behind' };
    } catch (error) {
      if (error instanceof LinkClosedError) return undefined;
      this.#setSilent(true);
      const { pid, socket, version, state } = this;
      return { pid, role: 'follower', socket, version, isResponding: false, isBehind: state === 'behind' };
    }
  }

  #setSilent(isSilent: boolean): void {
    if (isSilent === this.isSilent) return;
    this.isSilent = isSilent;
    this.onStateChange();
  }
}
