import http from 'node:http';
import type { SecureContextOptions } from 'node:tls';
import { markAsOwn } from '../../support/own-traffic.js';
import { codeOf, orUndefined } from '../../support/thrown.js';
import { isMap } from '../../support/values.js';
import {
  cancellationIn,
  connectionError,
  EtcdError,
  errorIn,
  foreignResponseError,
  type ResponseSource,
} from './errors.js';

/** Far more than the reports of the largest fleet. */
const LONGEST_MESSAGE = 64 * 1024 * 1024;

export type GatewayMessage = Record<string, unknown>;

/** One etcd server's JSON gateway, over connections that are kept. */
export class Endpoint {
  readonly #baseUrl: string;
  readonly #protocol: Pick<typeof http, 'request' | 'Agent'>;
  readonly #agent: http.Agent;
  readonly #open = new Set<http.ClientRequest>();
  readonly #streams = new Set<http.ClientRequest>();

  constructor(
    url: URL,
    tls: SecureContextOptions,
    private readonly timeoutMs: number,
  ) {
    this.#baseUrl = url.origin;
    this.#protocol = url.protocol === 'https:' ? require('node:https') : http;
    this.#agent = new this.#protocol.Agent({ ...tls, keepAlive: true });
    markAsOwn(this.#agent);
  }

  /** @throws EtcdError */
  async call(path: string, body: object, token: string | undefined): Promise<GatewayMessage> {
    let response: GatewayMessage | undefined;
    await this.#request(path, body, token, (message) => {
      response ??= message;
    });
    if (!response) throw new EtcdError(`${this.#baseUrl} gave no answer.`);
    return response;
  }

  /** Only its first message has a time limit. It never keeps the process alive. */
  async stream(
    path: string,
    body: object,
    token: string | undefined,
    onMessage: (message: GatewayMessage) => void,
    signal: AbortSignal,
  ): Promise<never> {
    await this.#request(path, body, token, onMessage, signal);
    throw new EtcdError(`${this.#baseUrl} ended the stream.`);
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
    onMessage: (message: GatewayMessage) => void,
    streamSignal?: AbortSignal,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      // Without this header, a server that has lost its quorum goes on waiting in silence.
      const headers = { 'grpc-metadata-hasleader': 'true', ...(token && { authorization: token }) };
      const request = this.#protocol.request(this.#baseUrl + path, {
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
        else reject(connectionError(this.#baseUrl, error));
      });
      request.on('response', (response) => {
        hasResponse = true;
        if (streamSignal) response.socket.unref();
        const source = { baseUrl: this.#baseUrl, secret: token ?? (body as { password?: string }).password };
        const receive = (message: GatewayMessage): void => {
          if (streamSignal) clearTimeout(timer);
          onMessage(message);
        };
        this.#read(response, source, receive).then(resolve, (error) => {
          reject(error instanceof EtcdError ? error : connectionError(this.#baseUrl, error));
          request.destroy();
        });
      });
      request.end(JSON.stringify(body));
    });
  }

  /** A stream has a message a line. Its errors come under status 200, and before 3.6 with no newline. */
  #read(
    response: http.IncomingMessage,
    source: ResponseSource,
    onMessage: (message: GatewayMessage) => void,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      const receive = (lines: string[]): void => {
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
        if (end > 0) receive((rest + text.slice(0, end)).split('\n'));
        rest = (end > 0 ? '' : rest) + text.slice(end);
        if (rest.length > LONGEST_MESSAGE) reject(new Error('its answer has no end'));
      });
      response.on('end', () => {
        receive([rest]);
        if (response.statusCode === 200) resolve();
        else reject(foreignResponseError(source, response.statusCode ?? 0, ''));
      });
    });
  }

  #messageIn(line: string, httpStatus: number, source: ResponseSource): GatewayMessage {
    const message: unknown = orUndefined(() => JSON.parse(line));
    const error = isMap(message) ? errorIn(message, source) : undefined;
    if (error) throw error;
    const content = isMap(message) && httpStatus === 200 ? (message.result ?? message) : undefined;
    const cancellation = isMap(content) && cancellationIn(content, source);
    if (cancellation) throw cancellation;
    // Every response of etcd's has a header. Another server's `{}` must not pass for an empty fleet.
    if (isMap(content) && isMap(content.header)) return content;
    throw foreignResponseError(source, httpStatus, line);
  }
}
