import { setTimeout as sleep } from 'node:timers/promises';
import { stampOf } from '../system/file-stamp.js';

const POLL_MS = 1000;
/** A file is read once it has stayed as it is for this long, so that one write in place is seen as one change. */
const SETTLE_MS = 100;

/**
 * Calls `onChange` whenever files may have changed, one call at a time. It polls what each path leads to, since a watch
 * misses a link that is swapped further up, and whatever another machine writes. Gives what stops it.
 *
 * @param onChange never rejects, and gives false to be called again
 * @param more whatever else counts as a change when it differs
 */
export function watchFiles(
  paths: () => string[],
  onChange: () => Promise<boolean>,
  more: () => string,
): () => Promise<void> {
  const stopper = new AbortController();
  const pause = (ms: number): Promise<boolean> =>
    sleep(ms, true, { ref: false, signal: stopper.signal }).catch(() => false);
  let handling: Promise<unknown> | undefined;

  async function poll(): Promise<void> {
    let handled: string | undefined;
    while (await pause(POLL_MS)) {
      let seen = await look(paths(), more());
      if (seen.signature === handled) continue;
      for (let earlier = ''; seen.signature !== earlier; seen = await look(paths(), more())) {
        earlier = seen.signature;
        if (!(await pause(SETTLE_MS))) return;
      }
      if (stopper.signal.aborted) return;
      handling = onChange();
      handled = (await handling) && !seen.isFresh ? seen.signature : undefined;
    }
  }

  void poll();
  return async () => {
    stopper.abort();
    await handling;
  };
}

async function look(paths: string[], more: string): Promise<{ signature: string; isFresh: boolean }> {
  let signature = `-${more}`;
  let isFresh = false;
  for (const path of paths) {
    const one = await stampOf(path);
    signature += ` ${one.stamp}`;
    isFresh ||= one.isFresh;
  }
  return { signature, isFresh };
}
