import { method, READ } from '../src/dispatch/declare.js';
import type { CallContext, CommitResult, ControlPlane, Library } from '../src/plugin.js';
import { list, object, objects, only, text, texts } from '../src/protocol/schema/builders.js';
import { RELOAD_TASK } from '../src/protocol/schema/shapes.js';
import { BAKE_SECONDS, CONFIRM_WITHIN, DRY_RUN, optionsOf, RESTART } from './commit-params.js';
import { COMMIT_RESULT, resultOf } from './commit-result.js';
import { redactTree } from './redact.js';
import { Reload } from './reload-task.js';

const OUTCOME = { 'token?': text, 'errors?': objects({ message: text, code: text }) };

const MOST_REMEMBERED = 100;

/** As in Traffic Server, the reload's own errors come inside a result. */
function errors(code: number, ...messages: string[]): { errors: { message: string; code: string }[] } {
  return { errors: messages.map((message) => ({ message, code: String(code) })) };
}

export function reloadMethods(plane: ControlPlane, { ExecutionError, ProblemCode }: Library) {
  const tasks = new Map<string, Reload>();
  let lastNumber = 0;

  function commit(
    configs: Record<string, unknown>,
    options: Parameters<ControlPlane['config']['reload']>[0],
    call: CallContext,
  ): Promise<CommitResult> {
    if (Object.keys(configs).length === 0) return plane.config.reload(options, call);
    const { records = {}, ...files } = configs;
    if (typeof records !== 'object' || records === null || Array.isArray(records)) {
      throw new ExecutionError(ProblemCode.ValueRefused, 'configs.records must be a map of record names.');
    }
    return plane.config.commit({ records: records as Record<string, unknown>, files, ...options }, call);
  }

  return {
    admin_config_reload: method(
      {
        description: 'Commit the records file and read the templates again, or commit the configs given',
        params: only({
          token: { type: 'string', maxLength: 200, description: 'A name for this reload, to ask for its outcome by' },
          force: { type: 'boolean', description: 'Check and apply every managed file, changed or not' },
          restart: RESTART,
          dry_run: DRY_RUN,
          confirm_within: CONFIRM_WITHIN,
          bake_seconds: BAKE_SECONDS,
          configs: {
            type: ['object', 'null'],
            description: '"records" with a tree of records, or a managed file with its content',
          },
        }),
        audit: ({ configs, ...rest }) => ({
          ...rest,
          configs: configs && Object.keys(configs),
          records: redactTree(plane, configs?.records),
        }),
        result: object({ ...OUTCOME, 'created_time?': text, 'message?': texts, 'commit?': COMMIT_RESULT }),
      },
      async ({ token: given, force, restart, configs, dry_run, confirm_within, bake_seconds }, call) => {
        const token = given || `reload-${Date.now()}-${++lastNumber}`;
        if (tasks.has(token)) return errors(ProblemCode.ReloadTokenTaken, `Token '${token}' already exists.`);
        const files = plane.config.files();
        const named = Object.keys(configs ?? {});
        const unknown = named.filter((name) => name !== 'records' && !files.some((file) => file.name === name));
        if (unknown.length > 0) {
          const errorReply = errors(
            ProblemCode.ConfigNotRegistered,
            ...unknown.map((name) => `Config '${name}' not registered`),
          );
          return { ...errorReply, message: ['No configs were scheduled for reload'] };
        }
        if (dry_run) {
          const options = optionsOf({ force, restart });
          const checked = await commit(configs ?? {}, { ...options, comment: '', dryRun: true }, call);
          return { message: ['Dry run done'], commit: resultOf(checked) };
        }
        const task = new Reload(token, named.length > 0 ? named.map((name) => ({ name, path: '' })) : files);
        tasks.set(token, task);
        for (const old of [...tasks.keys()].slice(0, -MOST_REMEMBERED)) tasks.delete(old);
        try {
          const options = optionsOf({ force, restart, confirm_within, bake_seconds });
          const done = await commit(configs ?? {}, { ...options, comment: `reload ${token}` }, call);
          task.succeed(done);
          const hasNews = done.changes.length > 0 || done.files || done.notes || done.bake || done.confirmBy;
          return {
            created_time: task.createdTime,
            message: ['Reload done'],
            token,
            commit: hasNews ? resultOf(done) : undefined,
          };
        } catch (error) {
          task.fail((error as Error).message);
          throw error;
        }
      },
    ),

    get_reload_config_status: method(
      {
        ...READ,
        description: 'Tell how a reload went: by its token, or the latest',
        params: {
          type: 'object',
          properties: {
            token: { type: 'string' },
            count: { type: 'integer', minimum: 0, description: 'How many of the latest; 0 for all' },
          },
        },
        result: object({ ...OUTCOME, 'tasks?': list(RELOAD_TASK) }),
      },
      ({ token, count = 1 }) => {
        if (token && !tasks.has(token))
          return { ...errors(ProblemCode.ReloadTokenUnknown, `Token '${token}' not found`), token };
        if (tasks.size === 0) return errors(ProblemCode.NoReloads, 'No reload tasks found');
        const asked = [...tasks.values()].filter((task) => !token || task.token === token).slice(-count);
        return { tasks: asked.map((task) => task.report()) };
      },
    ),
  };
}
