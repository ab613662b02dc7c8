// Tells the outcome of a commit.
import { type Context, EXIT, type Option } from './command.js';
import { type Difference, printDifference, printUnified } from './diffs.js';

export interface Commit extends Difference {
  version: number;
  restart_required: string[];
  confirm_by?: string;
  /** When a temporary value goes back. */
  until?: string;
  notes?: string[];
}

/** The options of every command that makes a commit from its arguments. */
export const COMMIT_OPTIONS = {
  'dry-run': { summary: 'Check and print the diff, but change nothing' },
  'exit-code': { summary: 'Exit with 1 if something changed, or would' },
  comment: { short: 'm', value: 'TEXT', summary: 'A note for the history' },
} satisfies Record<string, Option>;

export const CONFIRM_WITHIN: Option = {
  value: 'TIME',
  summary: 'Undo the change unless "config confirm" comes in time',
};

/** The params for a command's options. An older server refuses one that it does not know, so each is sent only if given. */
export function commitParams({ flags }: Context): object {
  const seconds = (name: string): number | undefined =>
    flags.has(name) ? Number(flags.period(name)) / 1000 : undefined;
  return {
    dry_run: flags.has('dry-run') || undefined,
    replace: flags.has('replace') || undefined,
    no_apply: flags.has('no-apply') || undefined,
    if_version: flags.integer('if-version'),
    confirm_within: seconds('confirm-within'),
    for_seconds: seconds('for'),
    comment: flags.text('comment'),
  };
}

/** The diff, the new version, the notes and the exit code. */
export function printCommit(context: Context, commit: Commit): void {
  const { out, err, flags } = context;
  const { version, changes, files = [], restart_required, confirm_by, until, notes = [] } = commit;
  const isDryRun = flags.has('dry-run');
  const count = `${changes.length} ${changes.length === 1 ? 'change' : 'changes'}`;
  printDifference(out, commit);
  if (changes.length > 0) {
    out.line(isDryRun ? `Dry run: ${count} to version ${version}, not applied.` : `Version ${version}: ${count}.`);
  } else {
    out.line(`No changes. The version is still ${version}.`);
    const names = files.map(({ name }) => name).join(', ');
    if (names) out.line(`${isDryRun ? 'Would be restored' : 'Restored'} on disk: ${names}`);
  }
  if (restart_required.length > 0) out.line([`Restart required for: ${restart_required.join(', ')}`, 'yellow']);
  if (until) out.line(`${isDryRun ? 'Would go' : 'Goes'} back at ${until}.`);
  if (confirm_by && isDryRun)
    err.warn(`Version ${version} awaits confirmation, and is undone at ${confirm_by} without it.`);
  else if (confirm_by && out.isTerminal)
    out.warn(`Run "sockctl config confirm ${version}" by ${confirm_by}, or this is undone.`);
  else if (confirm_by) {
    // Scripts search for the first of these.
    out.line(`Run "sockctl config confirm" by ${confirm_by}, or this is undone.`);
    out.line(`"sockctl config confirm ${version}" keeps this push and no other.`);
  }
  err.warn(...notes);
  setExitCode(context, commit);
}

/** For a command whose output in a pipe is fixed, so that only a terminal gets the diff on standard output. */
export function printCommitAside({ out, err, server }: Context, commit: Commit): void {
  if (!server.printsReplies) printUnified(out.isTerminal ? out : err, commit);
  err.warn(...(commit.notes ?? []));
}

export function setExitCode({ flags }: Context, { changes, files = [] }: Commit): void {
  if (flags.has('exit-code') && changes.length + files.length > 0) process.exitCode = EXIT.no;
}
