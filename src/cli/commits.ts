// Tells the outcome of a commit.
import { type Context, EXIT, type Option } from './command.js';
import { type Difference, printDifference, printUnified } from './diffs.js';
import type { Screen } from './screen.js';

export interface Commit extends Difference {
  version: number;
  restart_required: string[];
  confirm_by?: string;
  notes?: string[];
}

/** The options that `config set` and `config apply` share. */
export const COMMIT_OPTIONS = {
  'dry-run': { summary: 'Check and print the diff, but change nothing' },
  'exit-code': { summary: 'Exit with 1 if something changed, or would' },
  comment: { short: 'm', value: 'TEXT', summary: 'A note for the history' },
} satisfies Record<string, Option>;

export function printCommit({ out, err, flags }: Context, commit: Commit): void {
  const { version, changes, files = [], restart_required, confirm_by } = commit;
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
  if (confirm_by) {
    out.line([`Run "sockctl config confirm" by ${confirm_by}, or this is undone.`, 'yellow']);
    out.line([`"sockctl config confirm ${version}" keeps this push and no other.`, 'yellow']);
  }
  printNotes(err, commit);
}

/** For a command whose output in a pipe is fixed, so that only a terminal gets the diff on standard output. */
export function printCommitAside({ out, err, server }: Context, commit: Commit): void {
  if (!server.printsReplies) printUnified(out.isTerminal ? out : err, commit);
  printNotes(err, commit);
}

export function setExitCode({ flags }: Context, { changes, files = [] }: Commit): void {
  if (flags.has('exit-code') && changes.length + files.length > 0) process.exitCode = EXIT.no;
}

function printNotes(err: Screen, { notes = [] }: Commit): void {
  err.lines(notes.map((note) => [[note, 'yellow']]));
}
