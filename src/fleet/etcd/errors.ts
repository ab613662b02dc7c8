// Tells what an answer of etcd's gateway means, and what would cure it.
import { codeOf, messageOf } from '../../support/thrown.js';
import { isMap } from '../../support/values.js';

/** gRPC's status codes. */
export const STATUS = {
  unknown: 2,
  deadlineExceeded: 4,
  notFound: 5,
  permissionDenied: 7,
  internal: 13,
  unavailable: 14,
  unauthenticated: 16,
};
const ENDPOINT_AT_FAULT = [STATUS.unknown, STATUS.deadlineExceeded, STATUS.internal, STATUS.unavailable];
const LONGEST_MESSAGE = 300;

const CURES: [symptom: RegExp, cure: string][] = [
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
  [/permission denied/i, "Grant the user's role readwrite on the prefix /sockctl/."],
  [/too large|larger than max/i, "Push less, or raise etcd's --max-request-bytes."],
  [/too many operations/i, "etcd's --max-txn-ops must be 128 or more."],
  [/space exceeded/i, 'Compact and defragment etcd, disarm its alarm, and turn on --auto-compaction-retention.'],
  [
    /connection (error|closed)|bad certificate|transport is closing|SubConns/i,
    "The gateway cannot reach its own etcd. With client certificates on, etcd's own certificate needs the usage clientAuth.",
  ],
];

const CERTIFICATE_CURES: [symptom: RegExp, cure: string][] = [
  [/ALTNAME/, "etcd's certificate must name the host of this endpoint."],
  [
    /ALERT_(BAD_CERTIFICATE|CERTIFICATE|UNKNOWN_CA)|alert (bad cert|certificate|unknown ca)/,
    'etcd wants a client certificate that it trusts. Give fleet.etcd.tls a cert and a key.',
  ],
  [/SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/, "Give fleet.etcd.tls.ca the authority that signed etcd's certificate."],
  [/EPROTO|WRONG_VERSION/, 'If it serves no TLS, start the endpoint with http://.'],
  [/ECONNRESET/, 'Check that the endpoint starts with https:// if etcd serves TLS, and with http:// if not.'],
];

export class EtcdError extends Error {
  constructor(
    message: string,
    /** gRPC's status, if etcd gave one. */
    readonly status?: number,
  ) {
    super(message);
  }

  /** Whether another endpoint might answer otherwise. */
  get isEndpointAtFault(): boolean {
    return this.status === undefined || ENDPOINT_AT_FAULT.includes(this.status);
  }
}

/** A call's error has its fields at the top. A stream's has them under `error`, and 3.4 calls the code `grpc_code`. */
export function errorIn(message: Record<string, unknown>, origin: string): EtcdError | undefined {
  const { error } = message;
  if (error === undefined && typeof message.code !== 'number') return undefined;
  const fields = isMap(error) ? error : message;
  return answered(origin, String(fields.message ?? error), Number(fields.grpc_code ?? fields.code ?? STATUS.unknown));
}

/** For an answer that is no JSON. */
export function foreignAnswer(origin: string, httpStatus: number, text: string): EtcdError {
  if (httpStatus !== 404) return answered(origin, `${httpStatus} ${text.trim()}`, undefined);
  const cure =
    'It must be etcd 3.4 or later, and if that has a --config-file, the file needs enable-grpc-gateway: true.';
  return new EtcdError(`${origin} has no JSON gateway. ${cure}`);
}

export function unreachable(origin: string, error: unknown): EtcdError {
  const message = messageOf(error).trim() || String(codeOf(error));
  return new EtcdError(
    `${origin} cannot be reached: ${message}.${cureFor(`${codeOf(error)} ${message}`, CERTIFICATE_CURES)}`,
  );
}

function answered(origin: string, text: string, status: number | undefined): EtcdError {
  return new EtcdError(`${origin} answers "${text.slice(0, LONGEST_MESSAGE)}".${cureFor(text, CURES)}`, status);
}

function cureFor(symptom: string, cures: [RegExp, string][]): string {
  const cure = cures.find(([pattern]) => pattern.test(symptom))?.[1];
  return cure ? ` ${cure}` : '';
}
