import fs from 'node:fs';
import { type Content, isSameContent } from '../config/commit/contents.js';
import type { RecordTable } from '../records/records.js';
import { Latest, maskSecrets } from '../support/secrets.js';
import { orUndefined } from '../support/thrown.js';
import type { ManagedFile } from './managed-file.js';
import { quotesOf } from './quotes.js';
import type { StoredFiles } from './stored-files.js';
import type { Rendering } from './templates/renderer.js';

const MOST_CONTENTS = 8;

/** Content, with what may be shown in its place, and the pieces that secrets became in it. */
type Traced = Pick<Rendering, 'content' | 'shown' | 'secrets'>;

/**
 * Knows what the contents of one managed file were made from, and so what of them may be shown. Today's template and
 * values say nothing of what is on disk, which an earlier run may have made from others.
 */
export class FileSecrets {
  /** What the file held of late, or was to hold. */
  readonly #latest = new Latest<Traced>(MOST_CONTENTS, (one, other) => one.content.equals(other.content));
  #inEffect: Rendering | undefined;
  /** Whether a commit of this run has brought the disk in line with the rendering in effect. */
  #wasInstalled = false;
  /** Content of unknown origin that the latest changes replaced, and that the program may still run on. */
  #replaced: Buffer[] = [];

  constructor(
    private readonly file: ManagedFile,
    private readonly stored: StoredFiles,
    private readonly records: RecordTable,
    private readonly hasStateDir: boolean,
  ) {}

  add(traced: Traced): void {
    this.#latest.add(traced);
  }

  /** What a template made of secrets is masked from now on wherever they are. */
  putInEffect(rendering: Rendering, wasInstalled: boolean): void {
    this.#inEffect = rendering;
    this.#wasInstalled = wasInstalled;
    if (rendering.secrets.length > 0) this.records.keepMasking(this.file, rendering.secrets);
  }

  /** Notes a change from what was found on disk. */
  willReplace(found: Content, next: Content): void {
    if (!this.stored.unsettled.has(this.file.name)) this.#replaced = [];
    if (this.file.isSecret) {
      for (const content of [found, next]) if (content) this.add({ content, shown: undefined, secrets: [] });
    } else if (found && this.#isUnknown(found) && !this.#replaced.some((known) => known.equals(found))) {
      this.#replaced.push(found);
    }
  }

  /** What may be shown of content that was found on disk. Undefined if nothing may. */
  shown(found: Content): Content | undefined {
    if (this.file.isSecret) return undefined;
    const traced = this.#traced(found);
    if (traced) return traced.shown;
    return found === null || this.#isPlain(found) ? found : undefined;
  }

  /** The pieces of a text, such as a command's output, that quote something secret from the file, old or new. */
  quotedIn(text: string, template = ''): string[] {
    const { file, stored } = this;
    if (!file.isSecret && !this.#isRendered) return [];
    const known = [...this.#latest.all, ...(this.#inEffect ? [this.#inEffect] : [])];
    const pieces = known.flatMap(({ secrets }) => secrets);
    const found = orUndefined(() => (fs.statSync(file.path).isFile() ? fs.readFileSync(file.path) : undefined));
    if (file.isSecret) {
      const contents = [found, stored.pushed(file.name), ...known.map(({ content }) => content)];
      return [...pieces, ...quotesOf(text, contents.join('\n'), '')];
    }
    // A number carries no taint, so whatever else differs from what may be shown is secret too.
    const rest = known.filter(hidesValues).map(({ content, secrets }) => maskSecrets(content.toString(), secrets));
    const unknown = [...this.#replaced, ...(found && this.#isUnknown(found) ? [found] : [])];
    const secret = [...pieces, ...rest, ...unknown].join('\n');
    return secret
      ? [...pieces, ...quotesOf(text, secret, [template, ...known.map(({ shown }) => shown)].join('\n'))]
      : [];
  }

  /** A file that has lost its template holds what that gave, until it is pushed. */
  get #isRendered(): boolean {
    const { name, templatePath } = this.file;
    return templatePath !== undefined || (this.stored.templates.has(name) && !this.stored.isPushed(name));
  }

  get #hasHiddenRecords(): boolean {
    return [...this.records.entries.values()].some((entry) => entry.isHidden);
  }

  #traced(content: Content): Traced | undefined {
    return [this.#inEffect, ...this.#latest.all].find((known) => isSameContent(known?.content, content));
  }

  /** Masking its words garbles other texts, so that takes some sign that there was ever a secret to put in it. */
  #isUnknown(found: Buffer): boolean {
    if (this.#traced(found) || this.#isPlain(found)) return false;
    return this.stored.wasWritten(this.file.name) || this.#hasHiddenRecords;
  }

  /** Whether content that this run did not render is known to come from no secret. An edit is as its original. */
  #isPlain(found: Buffer): boolean {
    const { stored } = this;
    const { name } = this.file;
    if (!this.#isRendered) return true;
    if (this.#inEffect && hidesValues(this.#inEffect)) return false;
    if (stored.wasWrittenPlain(name)) return true;
    if (stored.isOurs(name, found)) return false;
    if (this.#wasInstalled && !stored.unsettled.has(name)) return true;
    return this.hasStateDir && !stored.wasWritten(name) && !this.#hasHiddenRecords;
  }
}

export function hidesValues({ content, shown }: Traced): boolean {
  return !isSameContent(shown, content);
}
