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

/** A link in a managed folder has this and its target as its content, which no push may give. */
const LINK = '\0symbolic link\0';

export function linkTo(target: string): Buffer {
  return Buffer.from(LINK + target);
}

/** Where the link leads, if the content stands for one. */
export function linkIn(content: Content | undefined): string | undefined {
  return content?.toString('utf8', 0, LINK.length) === LINK ? content.toString('utf8', LINK.length) : undefined;
}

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

export function decodeContent(stored: EncodedContent): Content {
  return typeof stored === 'string' ? Buffer.from(stored) : stored && Buffer.from(stored.base64, 'base64');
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
    return decodeContent(this.#table.get(digest) ?? null);
  }

  /** Stores those that are not stored yet. */
  writesFor(...contents: Content[]): Writes {
    const named = contents.flatMap((content) => (content ? [[digestOf(content), content] as const] : []));
    return {
      contents: named.filter(([digest]) => !this.has(digest)).map(([digest, bytes]) => [digest, encodeContent(bytes)]),
    };
  }
}
