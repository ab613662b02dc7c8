import { RpcError } from '../../client/errors.js';
import { ProblemCode } from '../../protocol/errors.js';
import type { Command, Context } from '../command.js';
import { explain } from '../errors.js';
import { ExitError } from '../exit.js';
import { Draft } from '../input/draft.js';
import { PushFile } from '../input/push-file.js';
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
const INSTRUCTIONS = ['Save and quit to push what you change. A setting that you delete keeps its value.'];

export const edit: Command = {
  name: 'config edit',
  summary: 'Change settings in an editor, and push them as one change',
  details: 'The editor is VISUAL or EDITOR, or else vi.',
  options: { ...COMMIT_OPTIONS, 'confirm-within': CONFIRM_WITHIN, bake: BAKE },
  example: '-m "quieter logs"',
  async run(context) {
    const { flags, server, err } = context;
    const params = commitParams(context);
    const shown = await server.callQuietly('admin_config_export');
    const draft = new Draft(writeExport(shown), INSTRUCTIONS);
    const original = draft.body;
    const isEdited = (): boolean => !draft.body.equals(original) && draft.body.toString().trim() !== '';
    const whereKept = `What you typed is kept in ${draft.path}, which "sockctl config apply" takes.`;
    try {
      await editUntilPushed(context, draft, isEdited, () => push(context, draft, shown, params));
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
async function push(context: Context, draft: Draft, shown: Export, params: object): Promise<unknown> {
  const { server, err } = context;
  let file: PushFile;
  try {
    file = await PushFile.read(draft.path, server, shown);
  } catch (error) {
    return error;
  }
  try {
    await printAndAwaitBake(
      context,
      await file.changedFrom(shown).push(server, { ...params, if_version: shown.version }),
    );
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
