// Tells the outcome of a commit.
import type { Result } from '../../methods.js';
import type { Context } from '../command.js';
import { EXIT } from '../exit.js';
import { printDifference, printUnified } from './diffs.js';
import { counted } from './format.js';

export type Commit = Result<'admin_config_apply'>;

/** The diff, the new version, the notes and the exit code. */
export function printCommit(context: Context, commit: Commit): void {
  const { out, err, flags } = context;
  const { version, changes, files = [], restart_required, confirm_by, until, notes = [] } = commit;
  const isDryRun = flags.has('dry-run');
  const count = counted(changes.length, 'change');
  printDifference(out, commit);
  if (changes.length > 0 || (!isDryRun && (confirm_by || 'bake' in commit))) {
    out.line(isDryRun ? `Dry run: ${count} to version ${version}, not applied.` : `Version ${version}: ${count}.`);
  } else {
    out.line(`No changes. The version is still ${version}.`);
    const names = files.map(({ name }) => name).join(', ');
    if (names) out.line(`${isDryRun ? 'Would be restored' : 'Restored'} on disk: ${names}`);
  }
  if (restart_required.length > 0) out.warn(`Restart required for: ${restart_required.join(', ')}`);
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
export function printCommitDiff({ out, err, server }: Context, commit: Commit): void {
  if (!server.printsReplies) printUnified(out.isTerminal ? out : err, commit);
  err.warn(...(commit.notes ?? []));
}

export function setExitCode({ flags }: Context, { changes, files = [] }: Commit): void {
  if (flags.has('exit-code') && changes.length + files.length > 0) process.exitCode = EXIT.no;
}
