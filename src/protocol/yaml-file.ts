import { asMeant, type LookalikeMatch, lookalikesIn, nameLookalike } from './lookalikes.js';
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
      this.documents = read(this.text, this.#sources).filter((document) => document !== null);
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

  /** Where the entry at a path from `root` stands, or the nearest one above it that exists. */
  sourceAt(root: unknown, path: readonly string[], rootSource?: Source): Source | undefined {
    let source = rootSource;
    let collection = root;
    for (const key of path) {
      source = this.sourceOf(collection, key) ?? source;
      collection = (collection as Record<string, unknown> | undefined)?.[key];
    }
    return source;
  }

  /** A message about an entry, or about the whole file: its place comes first, and any cause that is hard to see last. */
  problemAt(source: Source | undefined, message: string): string {
    const matches = source ? lookalikesIn(this.text, ...this.#extentOf(source)) : lookalikesIn(this.text);
    // Where the file could be read, a tab did no harm.
    const cause = matches.find(({ found }) => !found.includes('\t'));
    return `${this.where(source)}: ${message}${cause ? ` ${nameLookalike(this.text, cause)}.` : ''}`;
  }

  /** The key, and the value too if it is a scalar. */
  #extentOf({ offset, value }: Source): [start: number, end: number] {
    const valueEnd = 'valueEnd' in value ? value.valueEnd : 'start' in value ? value.start : value.anchorEnd;
    const lineEnd = this.text.indexOf('\n', offset);
    return [offset, valueEnd > offset ? valueEnd : lineEnd < 0 ? this.text.length : lineEnd];
  }
}

/** The parser's own words tell where it gave up, which is often lines below the cause. */
function read(text: string, sources: Sources): unknown[] {
  try {
    return readYaml(text, { sources });
  } catch (error) {
    const cause = error instanceof TextError && error.place && causeOf(text, error.place.line);
    if (!cause) throw error;
    throw new TextError(`Syntax error. ${nameLookalike(text, cause)}`, placeAt(text, cause.offset));
  }
}

/** The first lookalike that must be mended for reading to get past a line. Those in sound text are passed over. */
function causeOf(text: string, line: number): LookalikeMatch | undefined {
  const matches = lookalikesIn(text);
  const getsPast = (corrected: LookalikeMatch[]): boolean => {
    try {
      readYaml(asMeant(text, corrected));
      return true;
    } catch (error) {
      return error instanceof TextError && (error.place?.line ?? 0) > line;
    }
  };
  if (matches.length === 0) return undefined;
  const kinds = new Set(matches.map(({ kind }) => kind));
  const needed = [...[...kinds].map((one) => matches.filter(({ kind }) => kind === one)), matches].find(getsPast);
  if (!needed) return undefined;
  let [low, high] = [0, needed.length - 1];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (getsPast(needed.slice(middle))) low = middle;
    else high = middle - 1;
  }
  return needed[low];
}
