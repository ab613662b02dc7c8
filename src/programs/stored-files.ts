import { ABSENT, type Content, Contents, digestOf, isSameContent } from '../config/commit/contents.js';
import type { Store } from '../state/store.js';

/** The digests of the template in effect and of the one last read from disk, which differ after a rollback. */
interface StoredTemplate {
  digest: string;
  read: string;
}

/** Follows the digests in a row of `written_files` if no secret went into the file, before that write or by it. */
export const PLAIN = 'plain';

/** What the state holds about managed files. docs/internals/state.md describes the tables. */
export class StoredFiles {
  readonly contents: Contents;
  readonly #digests: ReadonlyMap<string, string>;
  readonly templates: ReadonlyMap<string, StoredTemplate>;
  /** Files that a commit began to change, and whose program is not known to have taken them up. */
  readonly unsettled: ReadonlyMap<string, true>;
  /** The declared files that were links when they were removed, and the last version that had each. */
  readonly links: ReadonlyMap<string, { target: string; version: number }>;
  readonly #meta: ReadonlyMap<string, number>;
  readonly #written: ReadonlyMap<string, string[]>;

  constructor(store: Store) {
    this.contents = new Contents(store);
    this.#digests = store.table('files');
    this.templates = store.table('templates');
    this.unsettled = store.table('unsettled_files');
    this.#written = store.table('written_files');
    this.links = store.table('links');
    this.#meta = store.table('meta');
  }

  get version(): number {
    return this.#meta.get('version') ?? 0;
  }

  /** False if it was never pushed, or was pushed as removed: a file that someone has put there since must stay. */
  isPushed(name: string): boolean {
    return this.isKnown(name) && (this.#digests.get(name) !== ABSENT || this.unsettled.has(name));
  }

  pushed(name: string): Content | undefined {
    return this.isPushed(name) ? this.contents.get(this.#digests.get(name) as string) : undefined;
  }

  get pushedNames(): string[] {
    return [...this.#digests.keys()].filter((name) => this.isPushed(name));
  }

  /** The text of the template in effect. */
  templateOf(name: string): string | undefined {
    return this.contents.get(this.templates.get(name)?.digest ?? '')?.toString();
  }

  isKnown(name: string): boolean {
    return this.#digests.has(name);
  }

  wasWritten(name: string): boolean {
    return this.#written.has(name);
  }

  wasWrittenPlain(name: string): boolean {
    return this.#written.get(name)?.includes(PLAIN) ?? false;
  }

  wasLastWritten(name: string, content: Buffer): boolean {
    return this.#written.get(name)?.findLast((digest) => digest !== PLAIN) === digestOf(content);
  }

  isOurs(name: string, content: Buffer): boolean {
    return this.#written.get(name)?.includes(digestOf(content)) || isSameContent(this.pushed(name), content);
  }
}
