import { rollBackAtNextStart } from '../../config/stopped-rollback.js';
import { nameOfWho } from '../../protocol/call.js';
import { ownUid } from '../../system/folders.js';
import { libc } from '../../system/libc.js';
import type { Context } from '../command.js';
import { abridged, toTheSecond } from '../output/format.js';
import { claimedAuthor } from '../server/author.js';

const MOST_NAMES = 10;

/** `config rollback --state-dir`, which works on a stopped service's state and calls no server. */
export async function rollBackStopped({ flags, out }: Context, stateDir: string, version?: number): Promise<void> {
  const [uid, dryRun] = [ownUid(), flags.has('dry-run')];
  const claimed = claimedAuthor();
  const who = { name: libc()?.userName(uid) ?? `uid ${uid}`, uid, ...(claimed && { claimed }) };
  const request = { version, dryRun, ifVersion: flags.integer('if-version') };
  const { target, undone } = await rollBackAtNextStart(stateDir, request, who);
  out.table(
    ['VERSION', 'TIME', 'WHO', 'COMMENT', 'CHANGES'],
    undone.map(({ version, time, who, comment, changes }) => {
      const names = changes.slice(0, MOST_NAMES).map(({ name }) => name);
      const summary = abridged(names, ' ', changes.length);
      return [[String(version), 'cyan'], toTheSecond(time), nameOfWho(who), comment, summary];
    }),
  );
  out.line(
    dryRun
      ? `Dry run: going back to version ${target} would undo the above.`
      : `At its next start, the service undoes the above and goes back to version ${target}.`,
  );
}
