import { awaitingRestartIn, type ProblemDetail, sentencesOf, withoutContent } from '../problems/problems.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { refuseUnknownKeys } from '../support/options.js';
import { MASK } from '../support/secrets.js';
import { type Deadline, isoTimeOf } from '../support/time.js';
import type {
  AddOptions,
  CommitRequest,
  CommitResult,
  Config,
  ConfigFile,
  ConfigStatus,
  EntryOptions,
  HoldRequest,
  ReleaseRequest,
  RevertRequest,
} from './api.js';
import { commitRequest, counted, makeWay, revert, rollBack } from './changes.js';
import { Confirmation } from './commit/confirmation.js';
import type { Origin, Route } from './commit/pipeline.js';
import type { ConfigContext } from './context.js';
import type { DefaultFiles } from './default-files.js';
import { diffFiles } from './files/diff.js';
import type { HoldChanges } from './holds/hold-changes.js';
import { type Edit, withEntry, withoutEntry } from './records/collection-edits.js';
import { bakeOf, checkAccess, deadlineFor, trialOf, withNotes } from './request.js';
import type { Source } from './source.js';

const ENTRY_OPTIONS = ['restart', 'overwrite', 'comment', 'dryRun', 'bakeSeconds'];

interface Parts {
  holdChanges: HoldChanges;
  defaultFiles: DefaultFiles;
  source(): Source;
  commit(request: CommitRequest, origin: Origin): Promise<CommitResult>;
}

/** The public `Config`. Whatever changes something or reads a file does so in the process that holds the state. */
export function createConfig(context: ConfigContext, { holdChanges, defaultFiles, source, commit }: Parts): Config {
  const { problems, route, pipeline, records, history, trials } = context;
  const confirmation = new Confirmation(trials);
  const scrub = (text: string): string => records.scrub(text);
  const inTurn: Route = (name, operation) =>
    route(`config.${name}`, (...args: Parameters<typeof operation>) => pipeline.exclusively(() => operation(...args)));
  // The request is the last argument of each.
  const change: Route = (name, operation) =>
    inTurn(name, (...args: Parameters<typeof operation>) => counted(context, args.at(-1), () => operation(...args)));

  async function edit(
    make: (deadline: Deadline | undefined) => Edit,
    { restart, overwrite, comment, dryRun, bakeSeconds, forSeconds }: AddOptions,
    origin: Origin,
  ): Promise<CommitResult> {
    // The new value must not be built on one that is about to be undone.
    if (!dryRun) await trials.giveWay();
    const deadline = deadlineFor({ forSeconds });
    const made = make(deadline);
    const values = 'name' in made ? [[made.name, made.value] as const] : [];
    const result = await commitRequest(
      context,
      { restart, overwrite, comment, dryRun, bakeSeconds, records: values },
      origin,
      'end' in made ? { ends: new Map([[made.name, made.end ?? null]]) } : {},
    );
    if (deadline && 'name' in made) result.until = isoTimeOf(deadline);
    return withNotes(result, made.note ? [made.note] : []);
  }

  /** A change that turns out to be none can still be confirmed. */
  function confirmable(request: CommitRequest, result: CommitResult): CommitResult {
    if (request.confirmWithin && !request.dryRun && !result.confirmBy) confirmation.noOpAt = result.version;
    return result;
  }

  const routed = {
    commit: change('commit', async (origin, request: CommitRequest) =>
      confirmable(request, await commit(request, origin)),
    ),
    add: change('add', (origin, record: string, item: unknown, options: AddOptions = {}) => {
      refuseUnknownKeys('add', options, [...ENTRY_OPTIONS, 'key', 'forSeconds']);
      return edit((deadline) => withEntry(context, record, { key: options.key, item }, deadline), options, origin);
    }),
    remove: change('remove', (origin, record: string, entry: unknown, options: EntryOptions = {}) => {
      refuseUnknownKeys('remove', options, ENTRY_OPTIONS);
      return edit(() => withoutEntry(context, record, entry), options, origin);
    }),
    rollback: change('rollback', (origin, request: Parameters<Config['rollback']>[0] = {}) =>
      rollBack(context, typeof request === 'object' ? request : { version: request }, origin),
    ),
    revert: change('revert', (origin, request: number | RevertRequest) =>
      revert(context, typeof request === 'object' ? request : { version: request }, origin),
    ),
    hold: inTurn('hold', (origin, request: HoldRequest) => holdChanges.hold(request, origin)),
    release: inTurn('release', (origin, request: ReleaseRequest) => holdChanges.release(request, origin)),
    reload: change('reload', async (origin, request: CommitRequest = {}) => {
      refuseUnknownKeys('reload', request, ['dryRun', 'confirmWithin', 'restart', 'force', 'comment', 'bakeSeconds']);
      const { dryRun, force = false, comment = 'reload' } = request;
      const bake = bakeOf(request);
      const trial = trialOf(request);
      if (trial && context.isFollowing)
        throw new ExecutionError(
          ProblemCode.ValueRefused,
          'This service follows its files, so a reload cannot await confirmation.',
        );
      await makeWay(context, request);
      const notes = dryRun ? defaultFiles.dryRunNotes : await defaultFiles.readInEach();
      const result = await source().reload({ dryRun, trial, restart: request.restart, force, comment, bake }, origin);
      return withNotes(confirmable(request, result), notes);
    }),
    confirm: inTurn('confirm', (_origin, version?: number) => confirmation.confirm(version, history.version)),
    // A commit in progress would show as drift.
    drift: inTurn('drift', async () => diffFiles(await context.files.drift(), context.files, scrub)),
    contents: route('config.contents', async (_origin, options: { binary?: true } = {}) => {
      refuseUnknownKeys('contents', options, ['binary']);
      const entries = Object.entries(await context.files.contents());
      return Object.fromEntries(entries.filter(([, content]) => options.binary || typeof content === 'string'));
    }),
    templates: route('config.templates', async () => {
      const { files, isFollowing } = context;
      const all = isFollowing ? [] : [...files.templates];
      return Object.fromEntries(all.map(([name, source]) => [name, files.find(name)?.isSecret ? MASK : source]));
    }),
    render: route('config.render', async (_origin, name: string) => {
      if (context.files.find(name)) return context.files.render(name);
      const hint = context.files.hintOn(name);
      throw new ExecutionError(ProblemCode.ConfigNotRegistered, `${name}: there is no such managed file.${hint}`);
    }),
  };

  const config = {
    get version() {
      return history.version;
    },
    async commit(request: CommitRequest, origin: Origin = {}) {
      checkAccess(request, origin);
      return routed.commit(origin, withPairsListed(request));
    },
    add: (record, item, options, origin = {}) => routed.add(origin, record, item, options),
    remove: (record, entry, options, origin = {}) => routed.remove(origin, record, entry, options),
    rollback: (request, origin = {}) => routed.rollback(origin, request),
    revert: (request, origin = {}) => routed.revert(origin, request),
    hold: (request, origin = {}) => routed.hold(origin, request),
    release: (request, origin = {}) => routed.release(origin, request),
    reload: (request, origin = {}) => routed.reload(origin, request),
    confirm: (version) => routed.confirm({}, version),
    drift: () => routed.drift({}),
    contents: ((options?: { binary: true }) => routed.contents({}, options ?? {})) as Config['contents'],
    templates: () => routed.templates({}),
    render: (name) => routed.render({}, name),
    history: (count) => history.list(count),
    export: (version = history.version) => valuesAt(context, version),
    diff(from, to = history.version) {
      const { changes, files } = history.between(from, to);
      return { changes, files: diffFiles(files, context.files, scrub) };
    },
    status: (options) =>
      statusOf(context, options?.hideContent ? problems.list().map(withoutContent) : problems.list()),
    files: () => filesOf(context),
  } satisfies Config & { version: number };
  return config;
}

/** A commit's records may be any iterable, and an iterator cannot be sent to another process. */
function withPairsListed(request: CommitRequest): CommitRequest {
  const given = request?.records;
  return typeof given === 'object' && given && Symbol.iterator in given ? { ...request, records: [...given] } : request;
}

function valuesAt({ history, records }: ConfigContext, version: number): Record<string, unknown> {
  const earlier = history.valuesAt(version);
  const readable = [...records.entries.values()].filter(({ definition }) => definition.access !== 'no_access');
  return Object.fromEntries(
    readable.map(({ name, definition, valueType, committed }) => {
      if (definition.secret) return [name, MASK];
      return [
        name,
        earlier.has(name) ? (earlier.get(name) ?? valueType.toData(definition.default)) : valueType.toData(committed),
      ];
    }),
  );
}

function statusOf({ history, trials, temporary, holds }: ConfigContext, details: ProblemDetail[]): ConfigStatus {
  const ends = temporary.list();
  const held = holds.list();
  const trial = trials.current;
  return {
    version: history.version,
    restartRequired: awaitingRestartIn(details),
    confirmBy: trials.confirmBy,
    ...trial?.judge.status?.(trial),
    ...(ends.length > 0 && { temporary: ends }),
    ...(held.length > 0 && { holds: held }),
    problems: sentencesOf(details),
    ...(details.length > 0 && { problemDetails: details }),
  };
}

function filesOf({ recordsFile, files }: ConfigContext): ConfigFile[] {
  const managed = files.declared.map(
    ({ name, path, templatePath }): ConfigFile => ({ name, path, kind: templatePath ? 'template' : 'pushed' }),
  );
  return recordsFile ? [{ name: 'records', path: recordsFile, kind: 'records' }, ...managed] : managed;
}
