/** The `error.code` of a reply, under the names that Traffic Server documents. */
export const RPCErrorCode = {
  PARSE_ERROR: -32700,
  INVALID_REQUEST: -32600,
  METHOD_NOT_FOUND: -32601,
  INVALID_PARAMS: -32602,
  INTERNAL_ERROR: -32603,
  InvalidVersion: 1,
  InvalidVersionType: 2,
  MissingVersion: 3,
  InvalidMethodType: 4,
  MissingMethod: 5,
  InvalidParamType: 6,
  InvalidIdType: 7,
  NullId: 8,
  ExecutionError: 9,
  Unauthorized: 10,
  EmptyId: 11,
} as const;
export type RPCErrorCode = (typeof RPCErrorCode)[keyof typeof RPCErrorCode];

const MESSAGES: Record<RPCErrorCode, string> = {
  [RPCErrorCode.PARSE_ERROR]: 'Parse error',
  [RPCErrorCode.INVALID_REQUEST]: 'Invalid Request',
  [RPCErrorCode.METHOD_NOT_FOUND]: 'Method not found',
  [RPCErrorCode.INVALID_PARAMS]: 'Invalid params',
  [RPCErrorCode.INTERNAL_ERROR]: 'Internal error',
  [RPCErrorCode.InvalidVersion]: 'Invalid version, 2.0 only',
  [RPCErrorCode.InvalidVersionType]: 'Invalid version type, should be a string',
  [RPCErrorCode.MissingVersion]: 'Missing version field',
  [RPCErrorCode.InvalidMethodType]: 'Invalid method type, should be a string',
  [RPCErrorCode.MissingMethod]: 'Missing method field',
  [RPCErrorCode.InvalidParamType]: 'Invalid params type. A Structured value is expected',
  [RPCErrorCode.InvalidIdType]: 'Invalid id type',
  [RPCErrorCode.NullId]: 'Use of null as id is discouraged',
  [RPCErrorCode.ExecutionError]: 'Error during execution',
  [RPCErrorCode.Unauthorized]: 'Unauthorized action',
  [RPCErrorCode.EmptyId]: 'Use of an empty string as id is discouraged',
};

/** The codes in `error.data` under error 9. A service may use any others for its own problems. */
export const ProblemCode = {
  RecordNotFound: 2000,
  ValueRefused: 2004,
  BadPattern: 2005,
  OtherKindOfRecord: 2007,
  ReadOnly: 2009,
  NoAccess: 2010,
  Drain: 3000,
  Storage: 4000,
  Plugin: 5000,
  ReloadTokenUnknown: 6001,
  ReloadTokenTaken: 6002,
  NoReloads: 6005,
  ConfigNotRegistered: 6010,
  VersionConflict: 7001,
  StepFailed: 7002,
  NotSaved: 7003,
  Held: 7004,
  TimedOut: 7010,
  Busy: 7011,
  NotResponding: 7012,
  Cancelled: 7013,
  NoSuchJob: 7014,
  LoginFailed: 7020,
  AccountRefused: 7021,
  FleetPushFailed: 7030,
  FleetUnavailable: 7031,
  Unexpected: 30000,
} as const;

/** One entry of `error.data`. Its message stands alone: what, where, and what would be right. */
export interface Problem {
  code: number;
  message: string;
}

/** The `error` of a reply. */
export interface ErrorObject {
  code: number;
  message: string;
  data?: Problem[];
}

/** An error other than 9, whose details repeat its code. */
export function errorObject(code: RPCErrorCode, details: string | readonly string[] = []): ErrorObject {
  const data = [details].flat().map((message) => ({ code, message }));
  return data.length > 0 ? { code, message: MESSAGES[code], data } : { code, message: MESSAGES[code] };
}

export function executionError(data: Problem[]): ErrorObject {
  return { ...errorObject(RPCErrorCode.ExecutionError), data };
}

/** The sentences that explain an error. */
export function reasonsOf({ message, data }: ErrorObject): string[] {
  return Array.isArray(data) && data.length > 0 ? data.map((problem) => problem.message) : [message];
}

export function hasProblem({ data }: ErrorObject, code: number): boolean {
  return Array.isArray(data) && data.some((problem) => problem.code === code);
}

/**
 * What a handler throws to fail on purpose. The caller gets error 9 with these problems as its data.
 *
 * @example
 * throw new ExecutionError(4000, 'The cache is still loading.');
 * throw new ExecutionError(missing.map((key) => ({ code: 4000, message: `${key} is not cached.` })));
 */
export class ExecutionError extends Error {
  override readonly name = 'ExecutionError';
  /** The code of the first problem. */
  readonly code: number;
  readonly problems: readonly Problem[];

  constructor(code: number, message: string, options?: ErrorOptions);
  constructor(problems: readonly Problem[], options?: ErrorOptions);
  constructor(first: number | readonly Problem[], second?: string | ErrorOptions, third?: ErrorOptions) {
    const given = Array.isArray(first) ? first : [{ code: first, message: second }];
    const problems = given.map(({ code, message }) => ({ code, message: String(message) }));
    const [head] = problems;
    if (!head || !problems.every(({ code }) => Number.isInteger(code))) {
      throw new TypeError('An ExecutionError needs an integer code and a message for each problem.');
    }
    super(problems.map(({ message }) => message).join('\n'), typeof second === 'object' ? second : third);
    this.code = head.code;
    this.problems = problems;
  }
}
