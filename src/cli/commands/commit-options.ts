import type { Context, Option } from '../command.js';
import type { Flags } from '../flags.js';

/** The options of every command that makes a commit from its arguments. */
export const COMMIT_OPTIONS = {
  'dry-run': { summary: 'Check and print the diff, but change nothing' },
  'exit-code': { summary: 'Exit with 1 if something changed, or would' },
  comment: { short: 'm', value: 'TEXT', summary: 'A note for the history' },
  force: { summary: 'Overwrite an edit made by hand in a file that it changes' },
  restart: { summary: "Run a program's restart in place of its apply" },
} satisfies Record<string, Option>;

export const BAKE: Option = {
  value: 'TIME',
  summary: 'Wait while the health checks judge it, and undo it if it does harm',
};

export const IF_VERSION: Option = { value: 'N', summary: 'Refuse unless this is the current version' };

export const CONFIRM_WITHIN: Option = {
  value: 'TIME',
  summary: 'Undo the change unless "config confirm" comes in time',
};

export function secondsOf(flags: Flags, name: string): number | undefined {
  return flags.has(name) ? Number(flags.period(name)) / 1000 : undefined;
}

/** The params for a command's options. An older server refuses one that it does not know, so each is sent only if given. */
export function commitParams({ flags }: Context): object {
  return {
    dry_run: flags.has('dry-run') || undefined,
    overwrite: flags.has('force') || undefined,
    restart: flags.has('restart') || undefined,
    replace: flags.has('replace') || undefined,
    no_apply: flags.has('no-apply') || undefined,
    if_version: flags.integer('if-version'),
    confirm_within: secondsOf(flags, 'confirm-within'),
    bake_seconds: secondsOf(flags, 'bake'),
    for_seconds: secondsOf(flags, 'for'),
    hold: flags.has('hold') || undefined,
    comment: flags.text('comment'),
  };
}
