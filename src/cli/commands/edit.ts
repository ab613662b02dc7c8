import { RpcError } from '../../client/errors.js';
import { ProblemCode } from '../../protocol/errors.js';
import { type Command, type Context, Exit } from '../command.js';
import { COMMIT_OPTIONS, CONFIRM_WITHIN, commitParams, printCommit } from '../commits.js';
import { Draft } from '../draft.js';
import { explain } from '../errors.js';
import { PushFile } from '../push-file.js';
import { type Export, writeExport } from '../records-tree.js';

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
const WELCOME = ['Save and quit to push what you change. A setting that you delete keeps its value.'];

export const edit: Command = {
  name: 'config edit',
  summary: 'Change settings in an editor, and push them as one change',
  details: 'The editor is VISUAL or EDITOR, or else vi.',
  options: { ...COMMIT_OPTIONS, 'confirm-within': CONFIRM_WITHIN },
  example: '-m "quieter logs"',
  async run(context) {
    const { flags, server, err } = context;
    const params = commitParams(context);
    const shown = await server.ask<Export>('admin_config_export');
    const draft = new Draft(writeExport(shown), WELCOME);
    const original = draft.body;
    const isTyped = (): boolean => !draft.body.equals(original) && draft.body.toString().trim() !== '';
    const whereKept = `What you typed is kept in ${draft.path}, which "sockctl config apply" takes.`;
    try {
      await editUntilPushed(context, draft, isTyped, () => push(context, draft, shown, params));
    } catch (error) {
      const { code, message } = explain(error);
      const advice = hasOnly(error, [ProblemCode.VersionConflict])
        ? [`"sockctl config diff ${shown.version}" shows what has changed since the editor opened.`]
        : [];
      if (isTyped()) throw new Exit(code, [message, ...advice, whereKept].join('\n'));
      draft.discard();
      throw error;
    }
    if (flags.has('dry-run') && isTyped()) err.warn(whereKept);
    else draft.discard();
  },
};

/** @param tryPush gives the error that stopped it, if one did */
async function editUntilPushed(
  { out }: Context,
  draft: Draft,
  isTyped: () => boolean,
  tryPush: () => Promise<unknown>,
): Promise<void> {
  let last: { body: Buffer; error: unknown } | undefined;
  for (let round = 1; ; round++) {
    await draft.edit();
    if (!isTyped()) return out.line('Nothing was edited, so nothing was pushed.');
    if (last?.body.equals(draft.body)) throw last.error;
    const error = await tryPush();
    if (!error) return;
    if (round >= MOST_UNATTENDED_ROUNDS && !process.stdin.isTTY) throw error;
    last = { body: draft.body, error };
    draft.announce([
      'This was not pushed. Put it right, or quit with no change to give up.',
      ...explain(error).message.split('\n'),
    ]);
  }
}

/** Pushes only what was changed, since naming a record would cancel the end of its temporary value. */
async function push(context: Context, draft: Draft, shown: Export, params: object): Promise<unknown> {
  const { server, err } = context;
  let file: PushFile;
  try {
    file = await PushFile.read(draft.path, server, shown);
  } catch (error) {
    return error;
  }
  try {
    printCommit(context, await file.changedFrom(shown).push(server, { ...params, if_version: shown.version }));
  } catch (error) {
    if (hasOnly(error, FIXABLE_PROBLEMS)) return error;
    throw error;
  }
  const deleted = Object.keys(shown.records).filter((name) => !file.has(name));
  if (deleted.length > 0)
    err.warn(`Deleted settings keep their values until "sockctl config reset": ${deleted.join(', ')}`);
  return undefined;
}

function hasOnly(error: unknown, codes: number[]): boolean {
  return error instanceof RpcError && error.data.length > 0 && error.data.every(({ code }) => codes.includes(code));
}
