// Turns options into the exact listeners to open, refusing any that would be unsafe.
import fs from 'node:fs';
import path from 'node:path';
import { DIALECT_NAMES } from '../dialects/dialect.js';
import { isRole } from '../protocol/roles.js';
import { refuseEmptyPaths, refuseUnknownKeys } from '../support/options.js';
import { wrapError } from '../support/thrown.js';
import { accountId } from '../system/accounts.js';
import { passedSocketAt } from '../system/activation.js';
import { resolveTrusted } from '../system/folders.js';
import { libc, whyNoLibc } from '../system/libc.js';
import { defaultSocketPath, refuseLongSocketPath } from '../system/socket-path.js';
import type { ListenerSpec, PeerRule, PortEndpoint, UnixEndpoint } from '../transport/listener-spec.js';
import type { AccessRule, CoreOptions, ListenerOptions } from './options.js';

const LOOPBACK = /^(?:localhost|::1|127(?:\.\d{1,3}){3})$/;
const PORT_OPTIONS = ['port', 'host', 'anonymous', 'tls', 'origins'];
const FRAMING = {
  'traffic-server': 'documents',
  jsonrpc2: 'lines',
  truenas: 'websocket',
  brayns: 'websocket',
  nymea: 'lines',
} as const;

export function listenerSpecs(options: CoreOptions): ListenerSpec[] {
  const { socket = defaultSocketPath(), listeners = [] } = options;
  const all: ListenerOptions[] =
    socket === false ? [...listeners] : [{ dialect: 'traffic-server', socket }, ...listeners];
  const specs = all.map((listener) => specOf(listener, options));
  const sockets = specs.flatMap(({ endpoint }) => ('path' in endpoint ? [endpoint] : []));
  const keys = sockets.map((one) => one.fd ?? one.path);
  const repeated = sockets.find((one, at) => keys.indexOf(one.fd ?? one.path) < at)?.path;
  if (repeated) throw new TypeError(`Two listeners have the socket ${repeated}.`);
  return specs;
}

function specOf(listener: ListenerOptions, options: CoreOptions): ListenerSpec {
  const { dialect, socket, port, websocket, pushButton = false } = listener;
  if (!DIALECT_NAMES.includes(dialect))
    throw new TypeError(`A listener's dialect must be one of: ${DIALECT_NAMES.join(', ')}.`);
  const owner = `The ${dialect} listener`;
  if ((socket === undefined) === (port === undefined))
    throw new TypeError(`${owner} needs a socket or a port, and not both.`);
  const ownOptions = dialect === 'jsonrpc2' ? ['websocket'] : dialect === 'nymea' ? ['pushButton'] : [];
  const where = socket === undefined ? PORT_OPTIONS : ['socket'];
  refuseUnknownKeys(`${owner} on a ${where[0]}`, listener, ['dialect', ...where, ...ownOptions]);
  refuseEmptyPaths(owner, { socket, 'tls.cert': listener.tls?.cert, 'tls.key': listener.tls?.key });
  const endpoint = socket === undefined ? portEndpoint(owner, listener) : unixEndpoint(path.resolve(socket), options);
  return { dialect, endpoint, pushButton, framing: websocket ? 'websocket' : FRAMING[dialect] };
}

function portEndpoint(
  owner: string,
  { port = 0, host = '127.0.0.1', anonymous, tls, origins = [] }: ListenerOptions,
): PortEndpoint {
  refuseUnknownKeys(`${owner}: tls`, tls ?? {}, ['cert', 'key']);
  if (!tls && !LOOPBACK.test(host)) throw new TypeError(`${owner} on ${host} is beyond loopback, so it needs tls.`);
  if (![undefined, 'read', 'write'].includes(anonymous))
    throw new TypeError(`${owner}: anonymous must be read or write.`);
  try {
    const pem = tls && { cert: fs.readFileSync(tls.cert, 'utf8'), key: fs.readFileSync(tls.key, 'utf8') };
    if (pem) (require('node:tls') as typeof import('node:tls')).createSecureContext(pem);
    return { port, host, anonymous, origins: [...origins], tls: pem };
  } catch (error) {
    throw wrapError(`${owner} cannot use the certificate ${tls?.cert} and the key ${tls?.key}`, error);
  }
}

function unixEndpoint(socket: string, options: CoreOptions): UnixEndpoint {
  const { restrictedApi = true, access = [], socketGroup, backlog } = options;
  refuseLongSocketPath(socket);
  const isShared = !restrictedApi || access.length > 0;
  const fd = passedSocketAt(socket)?.fd;
  const usualMode = socketGroup !== undefined ? 0o660 : isShared ? 0o666 : 0o600;
  const mode = fd === undefined ? (options.socketMode ?? usualMode) : modeOfPassed(socket);
  if (!(Number.isInteger(mode) && mode >= 0 && mode <= 0o777))
    throw new TypeError('socketMode must be a mode, such as 0o660.');
  if ((isShared || mode & 0o077) && !libc()) {
    throw new Error(
      `Other users could reach ${socket}, but their credentials cannot be read: that needs Linux and the optional ` +
        'package koffi. Install it, or keep the socket private (restricted_api: true, no access rules, mode 0600).' +
        whyNoLibc(),
    );
  }
  const gid = socketGroup === undefined ? undefined : accountId('group', socketGroup);
  const trustedFolders = resolveTrusted(options.trustedFolders);
  return {
    path: socket,
    mode,
    gid,
    backlog,
    fd,
    trustedFolders,
    rules: access.map(peerRule),
    everyoneReads: !restrictedApi,
  };
}

/** A sandbox may hide the file, and then we must assume that anyone can connect. */
function modeOfPassed(socket: string): number {
  return fs.existsSync(socket) ? fs.statSync(socket).mode & 0o777 : 0o666;
}

function peerRule(rule: AccessRule): PeerRule {
  const { user, group, role } = rule;
  refuseUnknownKeys('An access rule', rule, ['user', 'group', 'role']);
  if (!isRole(role)) throw new TypeError("An access rule's role must be read, write or a list of method patterns.");
  if (user !== undefined && group === undefined) return { uid: accountId('user', user), role };
  if (group !== undefined && user === undefined) return { gid: accountId('group', group), role };
  throw new TypeError('An access rule needs a user or a group, and not both.');
}
