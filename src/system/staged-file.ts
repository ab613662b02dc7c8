import fs from 'node:fs/promises';
import path from 'node:path';
import { codeOf } from '../support/thrown.js';

/** New content for a file, synced to disk beside it and ready to take its place in one step. */
export class StagedFile {
  private constructor(
    readonly path: string,
    private readonly target: string,
  ) {}

  /**
   * Keeps the mode and owner of the file that is there, and follows a link to it.
   *
   * @param newMode the mode if there is no such file yet
   */
  static async write(file: string, content: string | Buffer | Iterable<Buffer>, newMode: number): Promise<StagedFile> {
    const target = (await ifPresent(fs.realpath(file))) ?? file;
    const present = await ifPresent(fs.stat(target));
    const staged = new StagedFile(stagingPath(target), target);
    await staged.discard();
    const handle = await fs.open(staged.path, 'wx', present ? 0o600 : newMode);
    try {
      await fs.writeFile(handle, content);
      if (present) {
        const own = await handle.stat();
        if (own.uid !== present.uid || own.gid !== present.gid) await handle.chown(present.uid, present.gid);
        await handle.chmod(present.mode & 0o7777);
      }
      await handle.sync();
      return staged;
    } catch (error) {
      await staged.discard();
      throw error;
    } finally {
      await handle.close();
    }
  }

  async install(): Promise<void> {
    await fs.rename(this.path, this.target);
    await syncFolder(path.dirname(this.target));
  }

  /** Does nothing once the file is installed. */
  discard(): Promise<void> {
    return fs.rm(this.path, { force: true });
  }
}

/** Hidden, so that `include *.conf` passes it by, and with the same ending, for checkers that go by it. */
function stagingPath(file: string): string {
  return path.join(path.dirname(file), `.staged.${path.basename(file)}`);
}

export async function syncFolder(folder: string): Promise<void> {
  const handle = await fs.open(folder, 'r');
  await handle.sync().finally(() => handle.close());
}

/** The result of reading a file, or undefined if there is no such file. */
export function ifPresent<T>(reading: Promise<T>): Promise<T | undefined> {
  return reading.catch((error) => (codeOf(error) === 'ENOENT' ? undefined : Promise.reject(error)));
}
