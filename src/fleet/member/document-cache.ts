import type { DocumentRef, FleetDocument } from '../formats.js';
import type { FleetStore } from '../store.js';

/** Keeps the two documents that were last read, which are the current one and that of the push. */
export class DocumentCache {
  readonly #documents = new Map<string, FleetDocument>();

  constructor(private readonly store: FleetStore) {}

  async get(ref: DocumentRef): Promise<FleetDocument> {
    const key = `${ref.version} ${ref.digest}`;
    const document = this.#documents.get(key) ?? (await this.store.document(ref));
    this.#documents.delete(key);
    this.#documents.set(key, document);
    for (const oldest of [...this.#documents.keys()].slice(0, -2)) this.#documents.delete(oldest);
    return document;
  }
}
