import { LONGEST_DELAY_MS } from './time.js';

/**
 * `setTimeout` for a delay of any length, waited out in parts that Node can take. Infinity never fires.
 *
 * @returns what cancels it
 */
export function setLongTimeout(fire: () => void, delayMs: number): () => void {
  let timer: NodeJS.Timeout;
  const wait = (leftMs: number): void => {
    timer =
      leftMs > LONGEST_DELAY_MS
        ? setTimeout(wait, LONGEST_DELAY_MS, leftMs - LONGEST_DELAY_MS)
        : setTimeout(fire, Math.max(0, leftMs));
  };
  wait(delayMs);
  return () => clearTimeout(timer);
}
