import fs from 'node:fs';
import { codeOf } from '../support/thrown.js';

/** A file system's clock may be this coarse, so that a second write within it leaves the same times. */
const COARSEST_TIME_MS = 2000;

export interface FileStamp {
  /** Changes with the content, mode and owner of what the path leads to. It is the error's code if there is nothing. */
  stamp: string;
  /** The file changed so recently that it may change again and keep its stamp. */
  isFresh: boolean;
}

/** Stamp one file at a time, so that a disk that hangs takes only one thread of the host's pool. */
export function stampOf(path: string): Promise<FileStamp> {
  return new Promise((resolve) =>
    fs.stat(path, (error, stats) => {
      if (error) return resolve({ stamp: String(codeOf(error)), isFresh: false });
      const { dev, ino, size, mtimeMs, ctimeMs } = stats;
      const isFresh = Math.abs(Date.now() - ctimeMs) < COARSEST_TIME_MS;
      resolve({ stamp: [dev, ino, size, mtimeMs, ctimeMs].join(), isFresh });
    }),
  );
}
