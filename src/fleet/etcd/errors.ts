// Turns what etcd's gateway responds into an error that says what to do.
import { codeOf, messageOf } from '../../support/thrown.js';
import { isMap } from '../../support/values.js';

/** gRPC's status codes. */
export const STATUS = {
  unknown: 2,
  deadlineExceeded: 4,
  notFound: 5,
  permissionDenied: 7,
  /** How a learner refuses a call, from 3.6 on. Earlier ones give `unavailable`. */
  failedPrecondition: 9,
  internal: 13,
  unavailable: 14,
  unauthenticated: 16,
};
const ENDPOINT_ERRORS = [STATUS.unknown, STATUS.deadlineExceeded, STATUS.internal, STATUS.unavailable];
const LONGEST_MESSAGE = 300;

const ADVICE: [symptom: RegExp, advice: string][] = [
  [
    /CommonName/i,
    'With auth on, the gateway refuses a client certificate that has a CN. Issue one without, and log in with user and password_file.',
  ],
  [
    /no leader|request timed out|leader changed/i,
    'The cluster may have lost its quorum. Bring back a majority of its members.',
  ],
  [/authentication failed/i, 'Check fleet.etcd.user and the password file.'],
  [/user name is empty/i, 'This etcd needs a login. Give fleet.etcd a user and a password_file.'],
  [
    /permission denied/i,
    "Give fleet.etcd a user whose role has readwrite on the prefix /sockctl/NAME/, where NAME is the fleet's.",
  ],
  [/invalid auth token/i, 'etcd refuses the token that it has just given. Give all its members the same --auth-token.'],
  [/too large|larger than max/i, "Push less, or raise etcd's --max-request-bytes."],
  [/too many operations/i, "etcd's --max-txn-ops must be 128 or more."],
  [/space exceeded/i, 'Compact and defragment etcd, disarm its alarm, and turn on --auto-compaction-retention.'],
  [
    /connection (error|closed)|bad certificate|transport is closing|SubConns/i,
    "The gateway cannot reach its own etcd. With client certificates on, etcd's own certificate needs the usage clientAuth.",
  ],
];

const CONNECTION_ADVICE: [symptom: RegExp, advice: string][] = [
  [
    /did not answer/,
    'It may be stopped, overloaded or cut off. List every member of etcd in fleet.etcd.endpoints, so that another can answer.',
  ],
  [/ECONNREFUSED/, 'Start etcd, or check that this is one of its --listen-client-urls.'],
  [/CERT_HAS_EXPIRED|CERT_NOT_YET_VALID/, "Renew etcd's certificate, or set this machine's clock."],
  [/ALTNAME/, "etcd's certificate must name the host of this endpoint."],
  [
    /ALERT_(BAD_CERTIFICATE|CERTIFICATE|UNKNOWN_CA)|alert (bad cert|certificate|unknown ca)/,
    'etcd wants a client certificate that it trusts. Give fleet.etcd.tls a cert and a key.',
  ],
  [/SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/, "Give fleet.etcd.tls.ca the authority that signed etcd's certificate."],
  [/EPROTO|WRONG_VERSION/, 'If it serves no TLS, start the endpoint with http://.'],
  [/ECONNRESET/, 'Check that the endpoint starts with https:// if etcd serves TLS, and with http:// if not.'],
];

/** Where a response came from, and the password or token that was sent there. */
export interface ResponseSource {
  baseUrl: string;
  secret?: string | undefined;
}

export class EtcdError extends Error {
  constructor(
    message: string,
    /** gRPC's status, if etcd gave one. */
    readonly status?: number,
  ) {
    super(message);
  }

  /** Whether another endpoint might answer otherwise. */
  get isEndpointError(): boolean {
    if (this.status === STATUS.failedPrecondition) return this.message.includes('learner');
    return this.status === undefined || ENDPOINT_ERRORS.includes(this.status);
  }
}

/** A call's error has its fields at the top. A stream's has them under `error`, and before 3.6 the code is `grpc_code`. */
export function errorIn(message: Record<string, unknown>, source: ResponseSource): EtcdError | undefined {
  const { error } = message;
  if (error === undefined && typeof message.code !== 'number') return undefined;
  const fields = isMap(error) ? error : message;
  return responseError(
    source,
    String(fields.message ?? error),
    Number(fields.grpc_code ?? fields.code ?? STATUS.unknown),
  );
}

/** For a response that is not etcd's. */
export function foreignResponseError(source: ResponseSource, httpStatus: number, text: string): EtcdError {
  if (httpStatus !== 404)
    return responseError(
      source,
      `${httpStatus} ${text}`.trim(),
      undefined,
      'Check that this is the client address of an etcd.',
    );
  const advice =
    'It must be the client port of etcd 3.4 or later, and if that has a --config-file, the file needs enable-grpc-gateway: true.';
  return new EtcdError(`${source.baseUrl} has no JSON gateway. ${advice}`);
}

/** A watch that is refused is both created and canceled, with its reason as text alone. */
export function cancellationIn(
  { canceled, compact_revision, cancel_reason }: Record<string, unknown>,
  source: ResponseSource,
): EtcdError | undefined {
  if (!canceled) return undefined;
  if (Number(compact_revision) > 0)
    return new EtcdError(
      `etcd has compacted its history up to revision ${compact_revision}. Read again, and watch from there.`,
    );
  const reason = String(cancel_reason ?? 'the watch was canceled').replace(/^rpc error: .*? desc = /, '');
  if (/permission denied/.test(reason)) return responseError(source, reason, STATUS.permissionDenied);
  return responseError(source, reason, /token/.test(reason) ? STATUS.unauthenticated : undefined);
}

export function connectionError(baseUrl: string, error: unknown): EtcdError {
  const message = messageOf(error).trim() || String(codeOf(error));
  // OpenSSL puts its reason among addresses and the names of its source files.
  const cause = /SSL routines:[^:]*:([^:]+)/.exec(message)?.[1] ?? message;
  const advice = adviceFor(`${codeOf(error)} ${message}`, CONNECTION_ADVICE);
  return new EtcdError(`${baseUrl} cannot be reached: ${cause}. ${advice ?? ''}`.trim());
}

/** Hides text that repeats the login, as a proxy's error page may. etcd's own messages never do, so they are shown. */
function responseError(
  { baseUrl, secret }: ResponseSource,
  text: string,
  status: number | undefined,
  otherwise = '',
): EtcdError {
  const forms = secret && !/^etcdserver: [\w ,]+$/.test(text) ? [secret, JSON.stringify(secret).slice(1, -1)] : [];
  const isRepeated = forms.some((form) => text.includes(form)) || /"password"/.test(text);
  const response = isRepeated ? 'with text that repeats the login' : JSON.stringify(text.slice(0, LONGEST_MESSAGE));
  return new EtcdError(`${baseUrl} answers ${response}. ${adviceFor(text, ADVICE) ?? otherwise}`.trim(), status);
}

function adviceFor(symptom: string, table: [RegExp, string][]): string | undefined {
  return table.find(([pattern]) => pattern.test(symptom))?.[1];
}
