import { isOutcome, type Service } from '../protocol/call.js';
import { failedChecks, type HealthResult, reasonsNotReady } from '../protocol/health-result.js';
import { printable } from '../support/printable.js';

const KEEP_MS = 1000;
/** Kubernetes gives a probe one second by default, so a stuck main thread must be told well within that. */
const STUCK_MS = 500;
const WATCH_MS = 50;

export interface Answer {
  status: number;
  headers: Record<string, string>;
  body: Buffer;
}

export type Routes = Map<string, () => Promise<Answer>>;

/** Each route calls a method, as any caller with read access could. */
export function routesFor(service: Service, silentMs: () => number): Routes {
  function call<T>(method: string, params?: object): Promise<T> {
    const channel = service.open({ roles: ['read'], address: 'http' }, () => {});
    return new Promise<string>((resolve, reject) => {
      channel.call({ method, params, id: 'http' }, (update) => {
        if (!isOutcome(update)) return;
        channel.close();
        if (update.kind === 'result') resolve(update.json);
        else reject(update.error);
      });
    }).then(JSON.parse);
  }

  async function metrics(): Promise<Answer> {
    const { text } = await call<{ text: string }>('get_metrics_text');
    const headers = { 'content-type': 'text/plain; version=0.0.4; charset=utf-8' };
    return { status: 200, headers, body: Buffer.from(text) };
  }

  async function probe(liveness: boolean): Promise<Answer> {
    const result = await unlessStuck(() => call<HealthResult>('get_server_health', { liveness }), silentMs);
    if (!result) return answerOf(503, ['not_responding']);
    if ((liveness ? result.is_healthy : result.is_ready) === true) return answerOf(200, ['ok']);
    return answerOf(503, liveness ? failedChecks(result) : reasonsNotReady(result));
  }

  return new Map([
    ['/metrics', cached(metrics)],
    ['/healthz', cached(() => probe(true))],
    ['/readyz', cached(() => probe(false))],
  ]);
}

export function answerOf(status: number, lines: string[], headers = {}): Answer {
  const body = Buffer.from(lines.map((line) => `${printable(line)}\n`).join(''));
  return { status, headers: { 'content-type': 'text/plain; charset=utf-8', ...headers }, body };
}

/** Requests share a run that is in progress, and then its answer for a second. An error's message is not for them. */
function cached(run: () => Promise<Answer>): () => Promise<Answer> {
  let answer: Promise<Answer> | undefined;
  let expiry = 0;
  return () => {
    if (answer && performance.now() < expiry) return answer;
    expiry = Number.POSITIVE_INFINITY;
    answer = run()
      .catch(() => answerOf(503, ['unavailable']))
      .finally(() => {
        expiry = performance.now() + KEEP_MS;
      });
    return answer;
  };
}

/** Gives nothing once the main thread is stuck, and starts no work that would pile up behind it. */
async function unlessStuck<T>(work: () => Promise<T>, silentMs: () => number): Promise<T | undefined> {
  if (silentMs() >= STUCK_MS) return undefined;
  let watch: NodeJS.Timeout | undefined;
  const stuck = new Promise<undefined>((resolve) => {
    watch = setInterval(() => silentMs() >= STUCK_MS && resolve(undefined), WATCH_MS).unref();
  });
  return Promise.race([work(), stuck]).finally(() => clearInterval(watch));
}
