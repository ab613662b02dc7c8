import { SocketClient } from '../../client/client.js';
import type { Result } from '../../methods.js';
import type { Context } from '../command.js';
import { EXIT, ExitError } from '../exit.js';
import { pause } from '../interrupt.js';
import { type Commit, printCommit } from '../output/commits.js';
import { commitParams } from './commit-options.js';

const POLL_MS = 250;

type CommitMethod = `admin_config_${'apply' | 'revert' | 'add' | 'remove'}`;
type Version = Result<'admin_config_history'>['versions'][number];

/** Calls a method that makes a commit, with the command's options among its params, and tells the outcome. */
export async function runCommit(context: Context, method: CommitMethod, params: object): Promise<void> {
  await printAndAwaitBake(context, await context.server.call(method, { ...params, ...commitParams(context) }));
}

export function printAndAwaitBake(context: Context, commit: Commit): Promise<void> {
  printCommit(context, commit);
  return awaitBake(context, commit);
}

/** Waits for the bake that a commit has begun, if any, and throws unless the history says that it was kept. */
export async function awaitBake({ server, out, err }: Context, { bake }: Commit): Promise<void> {
  if (!bake) return;
  const { version } = bake;
  // The process that took the change may be replaced meanwhile.
  const client = new SocketClient(server.serviceSocket, server.timeoutMs);
  const [start, ms] = [performance.now(), Math.max(1, Date.parse(bake.until) - Date.now())];
  do {
    err.progress((performance.now() - start) / ms, `Baking version ${version}`);
    const verdict = await verdictOn(client, version).catch(() => undefined);
    if (!verdict) continue;
    err.redraw([]);
    if (verdict.version === version) return out.line(`Version ${version} is kept.`);
    throw new Error(`The change was not kept. Version ${verdict.version} says:\n${verdict.comment}`);
  } while (performance.now() - start < ms + server.timeoutMs && (await pause(POLL_MS)));
  err.redraw([]);
  const message = `The service has not said whether version ${version} is kept. See "sockctl config history".`;
  throw new ExitError(EXIT.tryAgain, message);
}

/** The version itself if it was kept, and otherwise the one that ended its bake. */
async function verdictOn(client: SocketClient, version: number): Promise<Version | undefined> {
  const { data } = await client.call<Result<'get_server_status'>>('get_server_status');
  if (data.bake?.version === version) return undefined;
  const { versions } = await client.call<Result<'admin_config_history'>>('admin_config_history');
  const [own, next] = [version, version + 1].map((number) => versions.find((one) => one.version === number));
  return own?.baked ? own : own && next;
}
