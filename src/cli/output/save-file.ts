import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { codeOf, wrapError } from '../../support/thrown.js';
import { EXIT, ExitError, usageError } from '../exit.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Fills a private file beside `file`, and gives it that name only when it is whole. */
export async function saveWhole(file: string, fill: (write: (bytes: Buffer) => void) => Promise<void>): Promise<void> {
  if (file === '') throw usageError('-o takes the name of a file.');
  const writing = <T>(step: () => T): T => {
    try {
      return step();
    } catch (error) {
      const advice = codeOf(error) === 'EROFS' ? ' (-o - writes to standard output)' : '';
      throw wrapError(`Cannot write ${file}${advice}`, error);
    }
  };
  // Renaming would put a file in the place of a link, a pipe or a device such as /dev/null.
  if (writing(() => fs.lstatSync(file, { throwIfNoEntry: false }))?.isFile() === false)
    throw new ExitError(EXIT.failed, `Cannot write ${file}: it is not a regular file.`);
  const draft = path.join(path.dirname(file), `.sockctl-${randomUUID()}`);
  const discard = (): void => fs.rmSync(draft, { force: true });
  const discardAndExit = (signal: NodeJS.Signals): void => {
    discard();
    process.kill(process.pid, signal);
  };
  const fd = writing(() => fs.openSync(draft, 'wx', 0o600));
  for (const signal of SIGNALS) process.once(signal, discardAndExit);
  process.once('exit', discard);
  try {
    await fill((bytes) => writing(() => fs.writeFileSync(fd, bytes)));
    writing(() => {
      fs.fsyncSync(fd);
      fs.renameSync(draft, file);
    });
  } finally {
    fs.closeSync(fd);
    discard();
    for (const signal of SIGNALS) process.off(signal, discardAndExit);
    process.off('exit', discard);
  }
}
