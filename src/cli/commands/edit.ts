import path from 'node:path';
import { RpcError } from '../../client/errors.js';
import { ProblemCode } from '../../protocol/errors.js';
import { MASK } from '../../support/secrets.js';
import type { Command, Context } from '../command.js';
import { explain } from '../errors.js';
import { ExitError } from '../exit.js';
import { Draft } from '../input/draft.js';
import { contentOfBytes } from '../input/push-contents.js';
import { PushFile } from '../input/push-file.js';
import type { Commit } from '../output/commits.js';
import { type Export, writeExport } from '../output/records-tree.js';
import { printAndAwaitBake } from './bake.js';
import { BAKE, COMMIT_OPTIONS, CONFIRM_WITHIN, commitParams } from './commit-options.js';

/** The problems that another edit can put right. */
const FIXABLE_PROBLEMS: number[] = [
  ProblemCode.ValueRefused,
  ProblemCode.RecordNotFound,
  ProblemCode.ReadOnly,
  ProblemCode.NoAccess,
  ProblemCode.ConfigNotRegistered,
  ProblemCode.StepFailed,
];
/** With no terminal the editor is a script, which might get it wrong for ever. */
const MOST_UNATTENDED_ROUNDS = 5;
const INSTRUCTIONS = ['Save and quit to push what you change. A record that you delete keeps its value.'];

/** What is being edited. */
interface Subject {
  draft: Draft;
  /** Ends the sentence on where the draft is kept. */
  howToPush: string;
  /** Gives the error that stopped it, if another edit can put that right. */
  push(params: object): Promise<unknown>;
}

export const edit: Command = {
  name: 'config edit',
  summary: 'Change records in an editor, and push them as one change',
  details: 'The editor is VISUAL or EDITOR, or else vi.',
  options: {
    file: { value: 'NAME', summary: 'Edit a managed file, or its template if it has one' },
    ...COMMIT_OPTIONS,
    'confirm-within': CONFIRM_WITHIN,
    bake: BAKE,
  },
  example: '-m "quieter logs"',
  async run(context) {
    const { flags, server, err } = context;
    const params = commitParams(context);
    const shown = await server.callQuietly('admin_config_export');
    const name = flags.text('file');
    const { draft, howToPush, push } = name === undefined ? settings(context, shown) : await managedFile(context, name);
    const original = draft.body;
    const isEdited = (): boolean => !draft.body.equals(original) && draft.body.toString().trim() !== '';
    const whereKept = `What you typed is kept in ${draft.path}, ${howToPush}.`;
    try {
      await editUntilPushed(context, draft, isEdited, () => push({ ...params, if_version: shown.version }));
    } catch (error) {
      const { code, message } = explain(error);
      const advice = hasOnly(error, [ProblemCode.VersionConflict])
        ? [`"sockctl config diff ${shown.version}" shows what has changed since the editor opened.`]
        : [];
      if (isEdited()) throw new ExitError(code, [message, ...advice, whereKept].join('\n'));
      draft.discard();
      throw error;
    }
    if (flags.has('dry-run') && isEdited()) err.warn(whereKept);
    else draft.discard();
  },
};

function settings(context: Context, shown: Export): Subject {
  const draft = new Draft(writeExport(shown), INSTRUCTIONS);
  return {
    draft,
    howToPush: 'which "sockctl config apply" takes',
    push: (params) => pushSettings(context, draft, shown, params),
  };
}

async function managedFile(context: Context, name: string): Promise<Subject> {
  const { server } = context;
  const { files, templates = {} } = await server.callQuietly('admin_config_get_files');
  const section = Object.hasOwn(templates, name) ? 'templates' : 'files';
  const { content } =
    section === 'templates' ? { content: templates[name] } : await server.callQuietly('admin_config_render', { name });
  const text = content ?? '';
  if (typeof text !== 'string' || text === MASK)
    throw new Error(`${name} is binary or secret, so it cannot be edited here. Push it with "sockctl config apply".`);
  // Only what a template gives has content and is not among the files.
  if (section === 'files' && content !== null && !name.includes('/') && !Object.hasOwn(files, name))
    throw new Error(
      `${name} has a template, which only the owner may push, and only if the service does not follow it.`,
    );
  const draft = new Draft(text, [], path.basename(name));
  // The file's own first lines may look like a notice.
  const top = Buffer.from(text).subarray(0, Buffer.byteLength(text) - draft.body.length);
  async function push(params: object): Promise<unknown> {
    const content = { [section]: { [name]: contentOfBytes(Buffer.concat([top, draft.body])) } };
    return fixableErrorOf(context, server.call('admin_config_apply', { ...content, ...params }));
  }
  return { draft, howToPush: `which a push takes as "${section}: {${name}: {from: PATH}}"`, push };
}

async function fixableErrorOf(context: Context, pushing: Promise<Commit>): Promise<unknown> {
  try {
    return await printAndAwaitBake(context, await pushing);
  } catch (error) {
    if (hasOnly(error, FIXABLE_PROBLEMS)) return error;
    throw error;
  }
}

/** @param tryPush gives the error that stopped it, if one did */
async function editUntilPushed(
  { out }: Context,
  draft: Draft,
  isEdited: () => boolean,
  tryPush: () => Promise<unknown>,
): Promise<void> {
  let last: { body: Buffer; error: unknown } | undefined;
  for (let round = 1; ; round++) {
    await draft.edit();
    if (!isEdited()) return out.line('Nothing was edited, so nothing was pushed.');
    if (last?.body.equals(draft.body)) throw last.error;
    const error = await tryPush();
    if (!error) return;
    if (round >= MOST_UNATTENDED_ROUNDS && !process.stdin.isTTY) throw error;
    last = { body: draft.body, error };
    draft.setNotice([
      'This was not pushed. Put it right, or quit with no change to give up.',
      ...explain(error).message.split('\n'),
    ]);
  }
}

/** Pushes only what was changed, since naming a record would cancel the end of its temporary value. */
async function pushSettings(context: Context, draft: Draft, shown: Export, params: object): Promise<unknown> {
  const { server, err } = context;
  let file: PushFile;
  try {
    file = await PushFile.read(draft.path, server, shown);
  } catch (error) {
    return error;
  }
  const error = await fixableErrorOf(context, file.changedFrom(shown).push(server, params));
  if (error) return error;
  const deleted = Object.keys(shown.records).filter((name) => !file.has(name));
  if (deleted.length > 0)
    err.warn(`Deleted settings keep their values until "sockctl config reset": ${deleted.join(', ')}`);
  return undefined;
}

function hasOnly(error: unknown, codes: number[]): boolean {
  return error instanceof RpcError && error.data.length > 0 && error.data.every(({ code }) => codes.includes(code));
}
