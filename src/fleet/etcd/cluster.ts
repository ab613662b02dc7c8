import fs from 'node:fs';
import type { SecureContextOptions } from 'node:tls';
import { refuseEmptyPaths, refuseUnknownKeys } from '../../support/options.js';
import { codeOf, wrapError } from '../../support/thrown.js';
import type { EtcdOptions } from './api.js';
import { Endpoint, type GatewayMessage } from './endpoint.js';
import { EtcdError, STATUS } from './errors.js';

/** After a login that did not help, the next one waits this many times a call's time limit. */
const TIMEOUTS_A_PAUSE = 3;

/** The endpoints of one etcd cluster, of which one is in use until it fails, and the login that they share. */
export class Cluster {
  readonly #endpoints: Endpoint[];
  #at = 0;
  #closings = 0;
  /** A login costs etcd much work, so its token is kept until it is refused. */
  #token: Promise<string | undefined> | undefined;
  /** Kept for a while, since every member retries, and that many logins would take all of etcd's CPU. */
  #failedLogin: { password: string; error: EtcdError; until: number } | undefined;
  #keepTokenUntil = 0;

  constructor(
    private readonly options: EtcdOptions,
    private readonly timeoutMs: number,
  ) {
    refuseUnknownKeys('fleet.etcd', options, ['endpoints', 'user', 'passwordFile', 'tls']);
    const { endpoints, user, passwordFile } = options;
    if (!Array.isArray(endpoints) || endpoints.length === 0)
      throw new TypeError('fleet.etcd.endpoints must be a list of addresses, such as http://127.0.0.1:2379.');
    if ((user === undefined) !== (passwordFile === undefined))
      throw new TypeError('fleet.etcd needs both a user and a passwordFile (password_file), or neither.');
    const urls = endpoints.map(urlOf);
    if (options.tls && urls.some(({ protocol }) => protocol === 'http:'))
      throw new TypeError('fleet.etcd has tls, so its endpoints must start with https://.');
    const tls = tlsOf(options.tls ?? {});
    if (passwordFile !== undefined) passwordIn(passwordFile);
    this.#endpoints = urls.map((url) => new Endpoint(url, tls, timeoutMs));
  }

  /** @throws EtcdError, with what each endpoint did */
  async call(path: string, body: object): Promise<GatewayMessage> {
    const first = this.#at;
    const closings = this.#closings;
    const problems: string[] = [];
    for (let tried = 0; tried < this.#endpoints.length && closings === this.#closings; tried++) {
      const at = (first + tried) % this.#endpoints.length;
      const endpoint = this.#endpoints[at] as Endpoint;
      try {
        return await this.#loggedIn(endpoint, (token) => endpoint.call(path, body, token));
      } catch (error) {
        if (!(error instanceof EtcdError && error.isEndpointError)) throw error;
        problems.push(error.message);
        // A watch cannot tell a silent endpoint from a quiet fleet.
        endpoint.endStreams();
        if (this.#at === at) this.#at = (at + 1) % this.#endpoints.length;
      }
    }
    throw new EtcdError(problems.join(' '));
  }

  stream(
    path: string,
    body: object,
    onMessage: (message: GatewayMessage) => void,
    signal: AbortSignal,
  ): Promise<never> {
    const endpoint = this.#endpoints[this.#at] as Endpoint;
    return this.#loggedIn(endpoint, (token) => endpoint.stream(path, body, token, onMessage, signal));
  }

  close(): void {
    this.#closings++;
    for (const endpoint of this.#endpoints) endpoint.close();
  }

  /** An expired token is refused as invalid or, by some versions, as lacking permission. */
  async #loggedIn<T>(endpoint: Endpoint, call: (token: string | undefined) => Promise<T>): Promise<T> {
    if (this.options.user === undefined) return call(undefined);
    for (let isFresh = false; ; isFresh = true) {
      isFresh ||= this.#token === undefined;
      this.#token ??= this.#logIn(endpoint);
      const login = this.#token;
      let hasToken = false;
      let token: string | undefined;
      try {
        token = await login;
        hasToken = true;
        return await call(token);
      } catch (error) {
        const isDenied = error instanceof EtcdError && error.status === STATUS.permissionDenied;
        if (isDenied && token !== undefined && performance.now() < this.#keepTokenUntil) throw error;
        if (isDenied && isFresh) this.#keepTokenUntil = this.#endOfPause;
        const isStale = error instanceof EtcdError && isAboutLogin(error);
        if ((!hasToken || (isStale && !isFresh)) && this.#token === login) this.#token = undefined;
        if (!hasToken || !isStale || isFresh) throw error;
      }
    }
  }

  get #endOfPause(): number {
    return performance.now() + TIMEOUTS_A_PAUSE * this.timeoutMs;
  }

  async #logIn(endpoint: Endpoint): Promise<string | undefined> {
    const login = { name: this.options.user, password: passwordIn(this.options.passwordFile as string) };
    if (this.#failedLogin?.password === login.password && performance.now() < this.#failedLogin.until)
      throw this.#failedLogin.error;
    try {
      return String((await endpoint.call('/v3/auth/authenticate', login, undefined)).token);
    } catch (error) {
      // Members can then be given their logins before auth is turned on.
      if (error instanceof EtcdError && error.message.includes('authentication is not enabled')) return undefined;
      if (error instanceof EtcdError && error.message.includes('authentication failed'))
        this.#failedLogin = { password: login.password, error, until: this.#endOfPause };
      throw error;
    }
  }
}

function isAboutLogin({ status, message }: EtcdError): boolean {
  return (
    status === STATUS.unauthenticated ||
    status === STATUS.permissionDenied ||
    /user name is empty|revision (of|in) auth/.test(message)
  );
}

function urlOf(endpoint: string): URL {
  const url = URL.canParse(endpoint) ? new URL(endpoint) : undefined;
  // Without a scheme, or with a slash in the password, a login is not parsed as one.
  if (String(endpoint).includes('@'))
    throw new TypeError('An endpoint of fleet.etcd may hold no login. Give a user and a passwordFile (password_file).');
  if (!url || !/^https?:$/.test(url.protocol) || url.href !== `${url.origin}/`)
    throw new TypeError(
      `fleet.etcd: ${JSON.stringify(String(endpoint).replace(/[?#].*/s, '?...'))} is no endpoint. Write it as http://HOST:PORT or https://HOST:PORT.`,
    );
  return url;
}

function tlsOf(paths: NonNullable<EtcdOptions['tls']>): SecureContextOptions {
  refuseUnknownKeys('fleet.etcd.tls', paths, ['ca', 'cert', 'key']);
  refuseEmptyPaths('fleet.etcd.tls', paths);
  if ((paths.cert === undefined) !== (paths.key === undefined))
    throw new TypeError('fleet.etcd.tls needs both a cert and a key, or neither.');
  for (const [name, file] of Object.entries(paths)) {
    if (file !== undefined && (typeof file !== 'string' || /-----BEGIN|^LS0tLS1CRUdJT/.test(file)))
      throw new TypeError(`fleet.etcd.tls.${name} must be the path of a PEM file, and not its content.`);
  }
  try {
    const files = Object.entries(paths).flatMap(([name, file]) =>
      file === undefined ? [] : [[name, fs.readFileSync(file)]],
    );
    const tls = Object.fromEntries(files);
    if (files.length > 0) (require('node:tls') as typeof import('node:tls')).createSecureContext(tls);
    return tls;
  } catch (error) {
    throw wrapError(`fleet.etcd.tls cannot use ${Object.values(paths).filter(Boolean).join(', ')}`, error);
  }
}

/** It is read at each login, so that a changed password needs no restart. */
function passwordIn(file: string): string {
  try {
    return fs.readFileSync(file, 'utf8').replace(/^\ufeff|\r?\n$/g, '');
  } catch (error) {
    // The path is left out, since it may be the password itself, given by accident.
    throw new Error(
      `Cannot read the file that fleet.etcd.passwordFile (password_file) names: ${codeOf(error)}. It must be the path of a file that holds the password.`,
    );
  }
}
