// The content of files, which the state holds once under its digest, however many versions refer to it.
import { isUtf8 } from 'node:buffer';
import { createHash } from 'node:crypto';
import type { Store, Writes } from '../../state/store.js';

/** Null if there is no such file. */
export type Content = Buffer | null;

/** Content as JSON holds it. */
export type EncodedContent = string | { base64: string } | null;

/** The digest of a file that does not exist. */
export const ABSENT = 'absent';

export function digestOf(content: Content | string): string {
  return content === null ? ABSENT : `sha256:${createHash('sha256').update(content).digest('hex')}`;
}

export function isSameContent(a: Content | undefined, b: Content | undefined): boolean {
  return a && b ? a.equals(b) : a === b;
}

export function isText(bytes: Buffer): boolean {
  return isUtf8(bytes) && !bytes.includes(0);
}

export function encodeContent(content: Content): EncodedContent {
  return content && (isUtf8(content) ? content.toString() : { base64: content.toString('base64') });
}

export class Contents {
  readonly #table: ReadonlyMap<string, EncodedContent>;

  constructor(store: Store) {
    this.#table = store.table('contents');
  }

  has(digest: string): boolean {
    return this.#table.has(digest);
  }

  get(digest: string): Content {
    const stored = this.#table.get(digest) ?? null;
    return typeof stored === 'string' ? Buffer.from(stored) : stored && Buffer.from(stored.base64, 'base64');
  }

  /** Stores those that are not stored yet. */
  writesFor(...contents: Content[]): Writes {
    const named = contents.flatMap((content) => (content ? [[digestOf(content), content] as const] : []));
    return {
      contents: named.filter(([digest]) => !this.has(digest)).map(([digest, bytes]) => [digest, encodeContent(bytes)]),
    };
  }
}
