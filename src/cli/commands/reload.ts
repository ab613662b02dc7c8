import { resultOf } from '../../client/client.js';
import { TimeoutError } from '../../client/errors.js';
import type { Result } from '../../methods.js';
import { didYouMean } from '../../support/nearest.js';
import { shellWord } from '../../support/printable.js';
import { isMap } from '../../support/values.js';
import type { Command, Context } from '../command.js';
import { EXIT, ExitError, usageError } from '../exit.js';
import { HOW_TO_DECLARE } from '../help/declarations.js';
import { nonEmptyYaml, readYamlInput } from '../input/files.js';
import { pause } from '../interrupt.js';
import { printCommit, printCommitDiff } from '../output/commits.js';
import { hasEnded, headingOf, LEVELS, printTask, type Task } from '../output/reload-tasks.js';
import { configNames, managedFileNames } from '../server/config-files.js';
import type { Server } from '../server/server.js';
import { awaitBake } from './bake.js';
import { BAKE, COMMIT_OPTIONS, CONFIRM_WITHIN, secondsOf } from './commit-options.js';

/** These methods report their own errors inside a result. */
type ReloadResult = Result<typeof RELOAD_METHOD> & Result<typeof STATUS_METHOD>;

const RELOAD_METHOD = 'admin_config_reload';
const STATUS_METHOD = 'get_reload_config_status';
/** Traffic Server's code for a reload that is refused because another is in progress. */
const ANOTHER_IN_PROGRESS = '6004';
const token = { short: 't', value: 'TOKEN', summary: 'The name of the reload' };

export const reload: Command[] = [
  {
    name: 'config reload',
    summary: 'Commit the records file and read the templates again',
    options: {
      token,
      monitor: { short: 'm', summary: 'Wait for the outcome' },
      'show-details': { short: 's', summary: 'Print the outcome of each config' },
      'include-logs': { short: 'l', summary: 'With --show-details: print their logs too' },
      force: { short: 'F', summary: 'Check and apply every managed file, changed or not' },
      restart: COMMIT_OPTIONS.restart,
      'dry-run': COMMIT_OPTIONS['dry-run'],
      'confirm-within': CONFIRM_WITHIN,
      bake: BAKE,
      data: {
        short: 'd',
        value: 'YAML...',
        summary: 'Configs to commit instead: YAML, @FILE, or @- for standard input',
      },
      'refresh-int': { short: 'r', value: 'TIME', summary: 'How often --monitor asks; 0.5s by default' },
      'initial-wait': {
        short: 'w',
        value: 'TIME',
        summary: 'The wait before Traffic Server is first asked; 2s by default',
      },
      timeout: { short: 'T', value: 'TIME', summary: 'When --monitor gives up, with exit code 75' },
    },
    example: '--token deploy-41 --monitor',
    run: startReload,
  },
  {
    name: 'config status',
    summary: 'Tell how a reload went',
    details: 'For the state of the service, see "server status".',
    options: {
      token,
      count: { short: 'c', value: 'N', summary: 'How many of the latest reloads, or all' },
      'min-level': { value: 'LEVEL', choices: Object.keys(LEVELS), summary: 'The least severe log lines to print' },
    },
    example: '--token deploy-41',
    async run({ flags, server, out }) {
      const count = flags.text('count') === 'all' ? 0 : flags.integer('count');
      const params = { token: flags.text('token') ?? '', count: count?.toString() };
      const { tasks = [] } = throwIfErrors(await withHints(server, await server.call(STATUS_METHOD, params)));
      const least = LEVELS[flags.text('min-level') as keyof typeof LEVELS] ?? 0;
      for (const task of tasks) printTask(out, task, least);
      const latest = tasks.at(-1);
      if (latest) throwUnlessDone(latest);
    },
  },
];

async function startReload(context: Context): Promise<void> {
  const { flags, server, out, err } = context;
  if (flags.has('timeout') && !flags.has('monitor')) throw usageError('--timeout goes with --monitor.');
  const firstWaitMs = flags.duration('initial-wait') ?? 2000;
  const intervalMs = flags.period('refresh-int') ?? 500;
  const limitMs = flags.timeout();
  const deadline = performance.now() + limitMs;
  // The reload is named here, so that its outcome can be asked for even if no reply comes.
  const given = flags.text('token') || `reload-${Date.now()}-${process.pid}`;
  const configs = await configsOf(flags.all('data'));
  const params = {
    token: given,
    force: flags.has('force') || undefined,
    restart: flags.has('restart') || undefined,
    configs,
    dry_run: flags.has('dry-run') || undefined,
    confirm_within: secondsOf(flags, 'confirm-within'),
    bake_seconds: secondsOf(flags, 'bake'),
  };
  // Traffic Server would ignore these two, and reload for good.
  if ((params.dry_run || params.confirm_within) && !(await server.tryUntraced('admin_config_history', { count: 1 })))
    throw new Error('This server has no dry run or confirmation for a reload, or does not let you read its history.');
  if (flags.has('monitor')) err.progress(0, `${given} in_progress`);
  const reply = await server
    .client()
    .reply(RELOAD_METHOD, params, { timeoutMs: Math.min(limitMs, server.timeoutMs) })
    .catch((error) => Promise.reject(error instanceof TimeoutError ? stillRunning(given) : error))
    .finally(() => err.redraw([]));
  const follows = !params.dry_run && (flags.has('monitor') || flags.has('show-details'));
  if (!follows || reply.error || resultOf(RELOAD_METHOD, reply).errors?.length) server.show(reply);
  const {
    token: name = given,
    message,
    commit,
  } = throwIfErrors(await withHints(server, resultOf(RELOAD_METHOD, reply)));
  if (commit && params.dry_run) return printCommit(context, commit);
  if (commit) (params.confirm_within ? printCommit : printCommitDiff)(context, commit);
  // sockctl replies once the reload is over, and Traffic Server once it is scheduled.
  const isOver = String(message) === 'Reload done';
  if (flags.has('bake') && !isOver)
    throw new Error(`This server cannot bake, and reloads without that. ${howToFollow(name)}`);
  if (commit) await awaitBake(context, commit);
  const isForPerson = out.isTerminal && !flags.has('format');
  if (isForPerson && isOver && !params.configs && (await configNames(server))?.length === 0)
    return err.line(`There is nothing to reload.\n${HOW_TO_DECLARE.recordsFile}`);
  if (!follows) return out.line(isOver ? `Reloaded [${name}]` : `Reload scheduled [${name}]. ${howToFollow(name)}`);
  await pause(isOver ? 0 : Math.min(firstWaitMs, limitMs));
  const task = await follow(context, name, flags.has('monitor') ? deadline : 0, intervalMs);
  if (flags.has('show-details')) printTask(out, task, flags.has('include-logs') ? 0 : Number.POSITIVE_INFINITY);
  else out.line(...headingOf(task));
  throwUnlessDone(task);
}

/** Asks until the reload has ended or the deadline has passed, and gives its last state. */
async function follow({ server, err }: Context, name: string, deadline: number, intervalMs: number): Promise<Task> {
  for (;;) {
    const result = await server.callQuietly(STATUS_METHOD, { token: name, count: '1' });
    const [task] = throwIfErrors(result).tasks ?? [];
    if (!task) throw new Error(`The server has forgotten the reload ${name}.`);
    const leaves = leavesOf(task);
    err.progress(leaves.filter(hasEnded).length / leaves.length, `${name} ${task.status}`);
    if (hasEnded(task) || performance.now() >= deadline) {
      err.keep();
      server.show({ jsonrpc: '2.0', result, id: '1' });
      return task;
    }
    await pause(Math.min(intervalMs, deadline - performance.now()));
  }
}

async function configsOf(sources: string[]): Promise<object | undefined> {
  if (sources.length === 0) return undefined;
  const configs = new Map<string, unknown>();
  for (const source of sources) {
    const file = source.startsWith('@') ? await readYamlInput(source.slice(1)) : nonEmptyYaml('--data', source);
    for (const document of file.documents) {
      if (!isMap(document))
        throw new Error(file.problemAt(undefined, 'give a map of configs, such as "records: {…}".'));
      for (const [name, content] of Object.entries(document)) configs.set(name, merged(configs.get(name), content));
    }
  }
  return Object.fromEntries(configs);
}

/** Where two trees differ, the later wins, but not with a group whose lines are all commented out. */
function merged(earlier: unknown, later: unknown): unknown {
  if (isMap(earlier) && later === null) return earlier;
  if (!isMap(earlier) || !isMap(later)) return later;
  const overrides = Object.entries(later).map(([key, value]) => [key, merged(earlier[key], value)]);
  return { ...earlier, ...Object.fromEntries(overrides) };
}

/** Adds the nearest name to each of Traffic Server's messages about an unknown config or token. */
async function withHints(server: Server, result: ReloadResult): Promise<ReloadResult> {
  for (const error of result.errors ?? []) {
    const [, kind, name] = /^(Config|Token) '(.*)' not (?:registered|found)$/.exec(error.message) ?? [];
    const hint = name && didYouMean(name, await (kind === 'Config' ? reloadableNames(server) : tokens(server)));
    if (hint) error.message += `.${hint}`;
  }
  return result;
}

async function reloadableNames(server: Server): Promise<string[]> {
  return ['records', ...((await managedFileNames(server)) ?? [])];
}

async function tokens(server: Server): Promise<string[]> {
  const result = await server.tryCall(STATUS_METHOD, { token: '', count: '0' });
  return (result?.tasks ?? []).map(({ config_token }) => config_token);
}

function throwIfErrors(result: ReloadResult): ReloadResult {
  const { errors = [] } = result;
  if (errors.length === 0) return result;
  const exit = errors.some(({ code }) => code === ANOTHER_IN_PROGRESS) ? EXIT.tryAgain : EXIT.failed;
  throw new ExitError(exit, errors.map(({ code, message }) => `${message} [${code}]`).join('\n'));
}

function throwUnlessDone(task: Task): void {
  const { config_token: name, status } = task;
  if (!hasEnded(task)) throw stillRunning(name);
  if (status !== 'success') throw new Error(`The reload ${name} did not succeed, and its status has the reason.`);
}

function stillRunning(name: string): ExitError {
  return new ExitError(EXIT.tryAgain, `The reload is still running. ${howToFollow(name)}`);
}

function howToFollow(name: string): string {
  return `For its outcome, run: sockctl config status -t ${shellWord(name)}`;
}

function leavesOf(task: Task): Task[] {
  return task.sub_tasks?.length ? task.sub_tasks.flatMap(leavesOf) : [task];
}
