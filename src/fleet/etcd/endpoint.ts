import http from 'node:http';
import type { SecureContextOptions } from 'node:tls';
import { codeOf } from '../../support/thrown.js';
import { isMap } from '../../support/values.js';
import { cancellationIn, EtcdError, errorIn, foreignAnswer, type Source, unreachable } from './errors.js';

/** Far more than the reports of the largest fleet. */
const LONGEST_MESSAGE = 64 * 1024 * 1024;

export type Message = Record<string, unknown>;

/** One etcd member's JSON gateway, over connections that are kept. */
export class Endpoint {
  readonly #origin: string;
  readonly #protocol: Pick<typeof http, 'request' | 'Agent'>;
  readonly #agent: http.Agent;
  readonly #open = new Set<http.ClientRequest>();
  readonly #streams = new Set<http.ClientRequest>();

  constructor(
    url: URL,
    tls: SecureContextOptions,
    private readonly timeoutMs: number,
  ) {
    this.#origin = url.origin;
    this.#protocol = url.protocol === 'https:' ? require('node:https') : http;
    this.#agent = new this.#protocol.Agent({ ...tls, keepAlive: true });
  }

  /** @throws EtcdError */
  async call(path: string, body: object, token: string | undefined): Promise<Message> {
    let answer: Message | undefined;
    await this.#request(path, body, token, (message) => {
      answer ??= message;
    });
    if (!answer) throw new EtcdError(`${this.#origin} gave no answer.`);
    return answer;
  }

  /** Only its first message has a time limit. It never keeps the process alive. */
  async stream(
    path: string,
    body: object,
    token: string | undefined,
    onMessage: (message: Message) => void,
    signal: AbortSignal,
  ): Promise<never> {
    await this.#request(path, body, token, onMessage, signal);
    throw new EtcdError(`${this.#origin} ended the stream.`);
  }

  endStreams(): void {
    for (const request of this.#streams) request.destroy(new Error('it was given up on'));
  }

  close(): void {
    for (const request of this.#open) request.destroy(new Error('the client was closed'));
    this.#agent.destroy();
  }

  #request(
    path: string,
    body: object,
    token: string | undefined,
    onMessage: (message: Message) => void,
    streamSignal?: AbortSignal,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      // Without this header, a member that has lost its quorum goes on waiting in silence.
      const headers = { 'grpc-metadata-hasleader': 'true', ...(token && { authorization: token }) };
      const request = this.#protocol.request(this.#origin + path, {
        method: 'POST',
        agent: this.#agent,
        headers,
        signal: streamSignal,
      });
      const timer = setTimeout(
        () => request.destroy(new Error(`it did not answer in ${this.timeoutMs} ms`)),
        this.timeoutMs,
      );
      let hasResponse = false;
      this.#open.add(request);
      if (streamSignal) this.#streams.add(request);
      request.on('close', () => {
        clearTimeout(timer);
        this.#open.delete(request);
        this.#streams.delete(request);
      });
      request.on('error', (error) => {
        // etcd may have closed a kept connection just as we took it.
        const isStale = request.reusedSocket && !hasResponse && codeOf(error) === 'ECONNRESET';
        if (isStale) resolve(this.#request(path, body, token, onMessage, streamSignal));
        else reject(unreachable(this.#origin, error));
      });
      request.on('response', (response) => {
        hasResponse = true;
        if (streamSignal) response.socket.unref();
        const source = { origin: this.#origin, secret: token ?? (body as { password?: string }).password };
        const take = (message: Message): void => {
          if (streamSignal) clearTimeout(timer);
          onMessage(message);
        };
        this.#read(response, source, take).then(resolve, (error) => {
          reject(error instanceof EtcdError ? error : unreachable(this.#origin, error));
          request.destroy();
        });
      });
      request.end(JSON.stringify(body));
    });
  }

  /** A stream has a message a line. Its errors come under status 200, and on 3.4 with no newline. */
  #read(response: http.IncomingMessage, source: Source, onMessage: (message: Message) => void): Promise<void> {
    return new Promise((resolve, reject) => {
      const take = (lines: string[]): void => {
        try {
          for (const line of lines) if (line.trim()) onMessage(this.#messageIn(line, response.statusCode ?? 0, source));
        } catch (error) {
          reject(error);
        }
      };
      let rest = '';
      response.setEncoding('utf8').on('error', reject);
      response.on('data', (text: string) => {
        const end = text.lastIndexOf('\n') + 1;
        if (end > 0) take((rest + text.slice(0, end)).split('\n'));
        rest = (end > 0 ? '' : rest) + text.slice(end);
        if (rest.length > LONGEST_MESSAGE) reject(new Error('its answer has no end'));
      });
      response.on('end', () => {
        take([rest]);
        if (response.statusCode === 200) resolve();
        else reject(foreignAnswer(source, response.statusCode ?? 0, ''));
      });
    });
  }

  #messageIn(line: string, httpStatus: number, source: Source): Message {
    let message: unknown;
    try {
      message = JSON.parse(line);
    } catch {
      // The message below says what it was.
    }
    const error = isMap(message) ? errorIn(message, source) : undefined;
    if (error) throw error;
    const content = isMap(message) && httpStatus === 200 ? (message.result ?? message) : undefined;
    const cancellation = isMap(content) && cancellationIn(content, source);
    if (cancellation) throw cancellation;
    // Every answer of etcd's has a header. Another server's `{}` must not pass for an empty fleet.
    if (isMap(content) && isMap(content.header)) return content;
    throw foreignAnswer(source, httpStatus, line);
  }
}
