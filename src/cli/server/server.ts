import fs from 'node:fs';
import path from 'node:path';
import { type Message, resultOf, SocketClient } from '../../client/client.js';
import { RpcError } from '../../client/errors.js';
import type { MethodName, Result } from '../../methods.js';
import { writeYaml } from '../../protocol/yaml-writer.js';
import { once } from '../../support/lazy.js';
import { preloadSocketsAt } from '../../system/preload-sockets.js';
import { runRootFolder } from '../../system/run-root.js';
import type { RunningService } from '../../system/service-registry.js';
import { defaultSocketPath, SOCKET_NAME } from '../../system/socket-path.js';
import { usageError } from '../exit.js';
import type { Flags } from '../flags.js';
import { spacedJson } from '../output/format.js';
import type { Screen } from '../output/screen.js';
import { claimedAuthor } from './author.js';
import { socketOfProcess } from './processes.js';
import { onlyApp, preloadedSocketOf, socketOfService } from './services.js';

type Answer = (method: string, params: unknown) => Promise<Message>;

/** The server as a command sees it: found by the global options, and with its replies shown as `--format` asks. */
export class Server {
  readonly timeoutMs: number;
  readonly #format: string | undefined;
  #processSocket: string | undefined;
  #preloadedSocket: string | undefined;
  #hasReplied = false;
  #answer: Answer | undefined;

  static async find(flags: Flags, stdout: Screen, stderr: Screen): Promise<Server> {
    const server = new Server(flags, stdout, stderr);
    const pid = flags.integer('pid', 1);
    if (pid) server.#preloadedSocket = preloadedSocketOf(pid, (service) => server.#isMeant(service));
    if (pid && !server.#preloadedSocket)
      server.#processSocket = await socketOfProcess(server.serviceSocket, pid, server.timeoutMs);
    return server;
  }

  private constructor(
    private readonly flags: Flags,
    private readonly stdout: Screen,
    private readonly stderr: Screen,
  ) {
    this.#format = flags.text('format');
    this.timeoutMs = (flags.integer('read-timeout-ms', 1) ?? 60_000) * (flags.integer('read-attempts', 1) ?? 1);
    // An unset variable in a script must not send a command to some other server.
    for (const name of ['socket', 'run-root', 'service'])
      if (flags.text(name) === '') throw usageError(`--${name} is empty.`);
    const conflicting = flags.has('service') && ['socket', 'run-root'].find((name) => flags.has(name));
    if (conflicting) throw usageError(`Give --service or --${conflicting}, and not both.`);
  }

  get runRoot(): string | undefined {
    return this.flags.text('run-root') ?? (process.env.TS_RUNROOT || undefined);
  }

  /** Where calls go. */
  get socket(): string {
    return this.#processSocket ?? this.serviceSocket;
  }

  get serviceSocket(): string {
    if (this.#preloadedSocket) return this.#preloadedSocket;
    const service = this.flags.text('service');
    if (service) return socketOfService(service);
    const named = this.flags.text('socket') ?? process.env.SOCKCTL_SOCKET;
    const { runRoot } = this;
    return named || (runRoot ? path.join(runRootFolder(runRoot, 'runtimedir'), SOCKET_NAME) : defaultSocketPath());
  }

  /** Whether a reply came from a service that nobody chose, which may not be the one that was meant. */
  get hasRepliedByDefault(): boolean {
    return this.#hasReplied && !this.#isChosen && !this.#preloadedSocket;
  }

  get #isChosen(): boolean {
    const isNamed = ['service', 'socket', 'offline', 'state-dir', 'daemon-config'].some((name) => this.flags.has(name));
    return Boolean(isNamed || process.env.SOCKCTL_SOCKET || this.runRoot);
  }

  #isMeant({ name, socket, preloaded }: RunningService): boolean {
    if (this.flags.has('service')) return name === this.flags.text('service');
    const chosen = path.resolve(this.serviceSocket);
    return socket === chosen || (!!preloaded && (!this.#isChosen || socket.startsWith(preloadSocketsAt(chosen))));
  }

  /** With no service chosen and none on the default socket, turns to the only app under `sockctl/register`. */
  fallBackOnOnlyApp(): void {
    const app = !this.#isChosen && !this.flags.has('pid') && !fs.existsSync(defaultSocketPath()) && onlyApp();
    if (!app) return;
    this.#preloadedSocket = app.socket;
    this.stderr.line([`This is ${app.name}, process ${app.pids[0]}, the only service that is running.`, 'dim']);
  }

  /** Whether the replies are printed in place of a command's own text. */
  get printsReplies(): boolean {
    return this.#format === 'json' || this.#format === 'yaml';
  }

  readonly client = once(
    () => new SocketClient(this.socket, this.timeoutMs, (way, text) => this.trace(way, text), claimedAuthor()),
  );

  /** Has something other than a socket reply to the calls. */
  answerWith(answer: Answer): void {
    this.#answer = answer;
  }

  async #reply(method: string, params: unknown): Promise<Message> {
    if (!this.#answer) return this.client().reply(method, params);
    const call = { id: '1', jsonrpc: '2.0' };
    this.trace('sent', JSON.stringify({ ...call, method, params }));
    const reply = { ...call, ...(await this.#answer(method, params)) };
    this.trace('received', JSON.stringify(reply));
    return reply;
  }

  /**
   * The call that a command is about, whose reply `--format` prints.
   *
   * @param printed the part of a result to print
   */
  async call<Name extends string>(
    method: Name,
    params?: unknown,
    printed?: (result: Result<Name>) => unknown,
  ): Promise<Result<Name>> {
    const reply = await this.#reply(method, params);
    this.show(printed && !reply.error ? { ...reply, result: printed(resultOf(method, reply)) } : reply);
    return resultOf(method, reply);
  }

  /** A call on the way to that one, whose reply is printed only if it is an error. */
  async callQuietly<Name extends string>(method: Name, params?: unknown): Promise<Result<Name>> {
    const reply = await this.#reply(method, params);
    if (reply.error) this.show(reply);
    return resultOf(method, reply);
  }

  /** A call that the command can do without. Undefined if the server refuses it. */
  tryCall<Name extends MethodName>(method: Name, params?: object): Promise<Result<Name> | undefined> {
    return this.#reply(method, params)
      .then((reply) => resultOf(method, reply))
      .catch(ignoreRefusal);
  }

  /** The same, but left out of the exchange that `--format rpc` prints, which scripts may rely on. */
  tryUntraced<Name extends MethodName>(method: Name, params?: object): Promise<Result<Name> | undefined> {
    const reply = this.#answer?.(method, params) ?? new SocketClient(this.socket, this.timeoutMs).reply(method, params);
    return reply.then((message) => resultOf(method, message)).catch(ignoreRefusal);
  }

  show(value: Message | object): void {
    if (this.#format === 'json') this.stdout.line(spacedJson(value));
    if (this.#format === 'yaml') this.stdout.text(`---\n${writeYaml(value)}`);
  }

  trace(direction: 'sent' | 'received', text: string): void {
    this.#hasReplied ||= direction === 'received';
    const screen = this.#format === 'rpc' ? this.stdout : this.flags.has('debug') ? this.stderr : undefined;
    screen?.line([direction === 'sent' ? '--> ' : '<-- ', 'dim'], text.trimEnd());
  }
}

function ignoreRefusal(error: unknown): undefined {
  if (error instanceof RpcError) return undefined;
  throw error;
}
