import { resultOf } from '../../client/client.js';
import { TimeoutError } from '../../client/errors.js';
import type { Result } from '../../methods.js';
import { failedChecks, reasonsNotReady } from '../../protocol/health-result.js';
import type { Command, Context } from '../command.js';
import { explain } from '../errors.js';
import { EXIT, ExitError } from '../exit.js';
import { HOW_TO_DECLARE } from '../help/declarations.js';
import { pause } from '../interrupt.js';
import type { Span } from '../output/screen.js';
import type { Server } from '../server/server.js';

const METHOD = 'get_server_health';
const POLL_MS = 250;
const STUCK_MS = 2000;

type Report = Result<'get_server_health'>;

export const health: Command = {
  name: 'server health',
  summary: 'Run the health checks',
  details: 'It exits with 1 unless the service answers and all of them pass. Readiness checks count only with --ready.',
  options: { ready: { summary: 'Exit 1 while it drains or is otherwise not ready, too' } },
  example: '--ready',
  run: (context) =>
    run(context).catch((error) => {
      // Docker reserves exit code 2, and to a probe every error means the same.
      const { code, message } = explain(error);
      throw new ExitError(code === EXIT.usage ? code : EXIT.no, message);
    }),
};

async function run({ flags, server, out, err }: Context): Promise<void> {
  const report = await readReport(server);
  const { is_healthy, is_ready, is_draining, checks } = report;
  const hasPids = checks.some(({ pid }) => pid !== undefined);
  const rows = checks.map(({ name, outcome, time_ms, message, pid }): Span[] => [
    name,
    [outcome, outcome === 'passed' ? 'green' : 'red'],
    `${time_ms} ms`,
    ...(hasPids ? [String(pid)] : []),
    ...(message ? [message] : []),
  ]);
  if (rows.length > 0) out.messageTable(['CHECK', 'OUTCOME', 'TIME', ...(hasPids ? ['PID'] : []), 'DETAIL'], rows);
  if (!is_healthy)
    throw new Error(`The service is not healthy. These checks did not pass: ${failedChecks(report).join(', ')}.`);
  const reasons = reasonsNotReady(report).join(', ');
  const isOnlyDraining = is_draining && reasons === 'draining';
  const notReady = `The service is healthy, but not ready: ${isOnlyDraining ? 'it is draining' : reasons}.`;
  if (flags.has('ready') && (!is_ready || reasons)) throw new Error(notReady);
  if (reasons && !isOnlyDraining) out.line([notReady, 'yellow']);
  else out.line([`The service is healthy${is_draining ? ', and draining' : ''}.`, 'green']);
  if (checks.length === 0 && out.isTerminal) err.line(HOW_TO_DECLARE.checks);
}

async function readReport(server: Server): Promise<Report> {
  const controller = new AbortController();
  const { signal } = controller;
  const reply = await Promise.race([
    server.client().reply(METHOD, undefined, { signal }),
    failIfStuck(server, signal),
  ]).finally(() => controller.abort());
  server.show(reply);
  const report = resultOf(METHOD, reply);
  if (Array.isArray(report?.checks) && typeof report.is_healthy === 'boolean') return report;
  throw new Error(`The service has a ${METHOD} of its own, whose reply this command cannot read.`);
}

/** A slow check and a stuck service both hold up the reply, but only the first leaves the status prompt. */
async function failIfStuck(server: Server, signal: AbortSignal): Promise<never> {
  while (await pause(POLL_MS, signal)) {
    const silentMs = await server
      .client()
      .call<Result<'get_server_status'> | null>('get_server_status', undefined, {
        signal,
        timeoutMs: STUCK_MS,
      })
      .then(
        (status) => Number(status?.data?.unresponsive_ms),
        (error) => (error instanceof TimeoutError ? STUCK_MS : 0),
      );
    if (silentMs >= STUCK_MS)
      throw new Error(
        `The service is not responding, and has not for ${STUCK_MS / 1000} s. See "sockctl server backtrace".`,
      );
  }
  throw signal.reason;
}
