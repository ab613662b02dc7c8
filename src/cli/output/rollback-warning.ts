// A second `config rollback` undoes the first, where its caller may have meant to step further back.
import type { Context } from '../command.js';
import type { Commit } from './commits.js';

/** The history tells a rollback only by its comment. */
const ROLLBACK = /^rollback to version (\d+)(?:,|$)/;

export async function warnIfUndoingRollback({ server, flags, err }: Context, commit: Commit): Promise<void> {
  if (commit.changes.length === 0) return;
  // The rollback is done, so a server that has gone since then only costs the warning.
  const history = await server.tryUntraced('admin_config_history').catch(() => undefined);
  const comments = new Map(history?.versions.map(({ version, comment }) => [version, comment]));
  const firstWithContentOf = (version: number): number => {
    const target = Number(ROLLBACK.exec(comments.get(version) ?? '')?.[1]);
    return target < version ? firstWithContentOf(target) : version;
  };
  const undone = flags.has('dry-run') ? commit.version : commit.version - 1;
  if (firstWithContentOf(undone) === undone) return;
  const earliest = Math.min(firstWithContentOf(undone), firstWithContentOf(undone - 1));
  err.warn(
    `Version ${undone} was itself a rollback, so this brings back what it undid.`,
    comments.has(earliest)
      ? `To go further back than it did, run "sockctl config rollback ${earliest - 1}".`
      : `The history goes no further back. "sockctl config rollback ${undone}" returns to that version.`,
  );
}
