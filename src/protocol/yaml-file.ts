import { decodeFile, locate, placeAt, TextError } from './text.js';
import { readYaml, type Source, type Sources } from './yaml-reader.js';

/** A YAML or JSON file that a person saved, able to say where each of its entries stands. */
export class YamlFile {
  readonly text: string;
  /** The documents that hold anything. */
  readonly documents: unknown[];
  readonly #sources: Sources = new WeakMap();

  /** @throws an error whose message starts with `name:line:column` */
  constructor(
    readonly name: string,
    bytes: Buffer,
  ) {
    try {
      this.text = decodeFile(bytes);
      this.documents = readYaml(this.text, { sources: this.#sources }).filter((document) => document !== null);
    } catch (error) {
      throw error instanceof TextError ? new Error(error.inFile(name), { cause: error }) : error;
    }
  }

  sourceOf(collection: unknown, key: string): Source | undefined {
    return this.#sources.get(collection as object)?.get(key);
  }

  /** `name:line:column` of an entry, or just the name if it has no place. */
  where(source: Source | undefined): string {
    return locate(this.name, source && placeAt(this.text, source.offset));
  }

  /** The same for the entry at a path from `root`, or the nearest one above it that exists. */
  whereIs(root: unknown, path: readonly string[], rootSource?: Source): string {
    let source = rootSource;
    let collection = root;
    for (const key of path) {
      source = this.sourceOf(collection, key) ?? source;
      collection = (collection as Record<string, unknown> | undefined)?.[key];
    }
    return this.where(source);
  }
}
