import fs from 'node:fs/promises';
import path from 'node:path';
import { ifPresent } from '../system/staged-file.js';
import { ManagedFile } from './managed-file.js';
import type { ManagedFileOptions } from './options.js';

/** No slash and no leading dot, and nothing that a terminal or a line of a diff would act on. */
const FILE_NAME = /^[^./\p{C}][^/\p{C}]{0,199}$/u;

/** A folder whose files are pushed whole, each under the folder's name, a slash and its own. */
export class ManagedFolder {
  readonly path: string;
  readonly #match: RegExp;
  #declaredPaths: string[] = [];

  /** @throws TypeError */
  constructor(
    readonly name: string,
    private readonly options: ManagedFileOptions,
  ) {
    const { match = '*', template } = options;
    this.path = new ManagedFile(name, options).path;
    if (template) throw new TypeError(`The managed folder ${name}: its files are pushed whole, so it has no template.`);
    if (typeof match !== 'string' || !FILE_NAME.test(match) || match.split('*').length > 4)
      throw new TypeError(`The managed folder ${name}: match is a file's name with up to three *, such as "*.conf".`);
    const escaped = match.replace(/[.+^${}()|[\]\\]/g, '\\$&');
    this.#match = new RegExp(`^${escaped.replaceAll('*', '.*').replaceAll('?', '.')}$`, 'su');
  }

  /** A file that is declared by itself is not the folder's. */
  leaveOut(declared: readonly { path: string }[]): void {
    this.#declaredPaths = declared.map((entry) => entry.path);
  }

  /** Says what its files may be called. */
  get rule(): string {
    return `A file in ${this.name} needs a name that fits ${this.options.match ?? '*'}, with no slash or leading dot.`;
  }

  /** Undefined unless the full name is that of a file which the folder may hold. */
  fileNamed(name: string): ManagedFile | undefined {
    const own = name.slice(this.name.length + 1);
    if (!name.startsWith(`${this.name}/`) || !this.#fits(own)) return undefined;
    return new ManagedFile(name, { ...this.options, path: path.join(this.path, own) }, true);
  }

  /** The full names of the files that are on disk. */
  async list(): Promise<string[]> {
    const entries = (await ifPresent(fs.readdir(this.path, { withFileTypes: true }))) ?? [];
    const files = entries.filter((entry) => (entry.isFile() || entry.isSymbolicLink()) && this.#fits(entry.name));
    return files.map(({ name }) => `${this.name}/${name}`).sort();
  }

  #fits(name: string): boolean {
    return FILE_NAME.test(name) && this.#match.test(name) && !this.#declaredPaths.includes(path.join(this.path, name));
  }
}
