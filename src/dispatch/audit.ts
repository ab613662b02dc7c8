import type { Call, Outcome, Who } from '../protocol/call.js';
import { RPCErrorCode } from '../protocol/errors.js';
import type { Logger } from '../support/logger.js';
import { detach } from '../support/returned.js';
import { MASK } from '../support/secrets.js';
import type { Checked } from './params.js';
import { LONGEST_TEXT, ParamsMasker, shorten } from './params-masker.js';
import type { Method } from './registry.js';
import type { Task } from './task.js';

const MOST_PROBLEMS = 10;

interface Dependencies {
  log: Logger;
  trail: Pick<Logger, 'info'>;
  version(): number;
  /** Whether the log takes debug lines now. */
  isDebugging(): boolean;
  scrub(text: string): string;
}

/** Writes one line for each write, be it done, failed or denied, and for each denied read. */
export class Audit {
  constructor(private readonly deps: Dependencies) {}

  /** Notes on the task what its line is to show of its params. */
  takeParams(task: Task, method: Method, checked: Checked): void {
    const { scrub } = this.deps;
    const { isStandard } = method.params;
    const schema = method.params.secrecy();
    const schemas = schema ? [schema] : [];
    // Params that were refused may hold a secret anywhere, and so may those whose schema we cannot read.
    const showsOnlyKeys = checked.problems !== undefined || (isStandard && !schema && !method.audit);
    const masker = new ParamsMasker(showsOnlyKeys ? () => MASK : scrub, showsOnlyKeys, schema);
    if (checked.problems) task.auditedParams = masker.mask(task.call.params, isStandard ? schemas : []);
    else if (method.audit) task.auditedParams = masker.mask(settled(method.audit(checked.params as never)), [], false);
    // A transform may move a secret to where no schema marks it, so the line shows what went in.
    else task.auditedParams = masker.mask(isStandard ? task.params : checked.params, schemas);
    task.secrets = masker.secrets;
  }

  note(task: Task, outcome: Outcome): void {
    const { call, startedAt } = task;
    if (startedAt) this.write(task.who, call, outcome, task.auditedParams, performance.now() - startedAt);
    else if (call.id === undefined && outcome.kind === 'error') {
      const method = call.method.slice(0, LONGEST_TEXT);
      this.deps.log.warn({ method, who: task.who, code: outcome.error.code }, 'A notification failed');
    }
    if (this.deps.isDebugging()) {
      const code = outcome.kind === 'error' ? outcome.error.code : undefined;
      this.deps.log.debug({ method: call.method.slice(0, LONGEST_TEXT), who: task.who, code }, 'Served a call');
    }
  }

  write(who: Who, { method }: Call, outcome: Outcome, params?: unknown, durationMs = 0): void {
    const error = outcome.kind === 'error' ? outcome.error : undefined;
    const problems = error?.data
      ?.slice(0, MOST_PROBLEMS)
      .map(({ code, message }) => ({ code, message: shorten(message) }));
    this.append({
      who,
      method,
      outcome: error ? (error.code === RPCErrorCode.Unauthorized ? 'denied' : 'failed') : 'done',
      duration_ms: Math.round(durationMs * 10) / 10,
      // Holds its place in the line.
      version: undefined,
      params,
      error: error && { code: error.code, data: problems },
    });
  }

  /** Takes a line that another dispatcher made, too. */
  append(line: object): void {
    this.deps.trail.info({ ...line, version: this.deps.version() }, 'audit');
  }
}

/** An `audit` option must answer at once. A promise shows nothing, and must not go unhandled. */
function settled(shown: unknown): unknown {
  return detach(shown) ? MASK : shown;
}
