import type { Programs } from '../programs/programs.js';

const HOST_LOOKUP = /\bhosts(?:\[\s*(?:"([^"]+)"|'([^']+)')\s*\]|\.([\w-]+))/g;

/** What the templates in effect say of hosts and draining, going by their text. */
export class TemplateUse {
  constructor(private readonly programs: () => Programs) {}

  /** A name that a template computes is not among them. */
  get hostNames(): string[] {
    return this.#sources.flatMap((source) => [...source.matchAll(HOST_LOOKUP)].map((found) => found.slice(1).join('')));
  }

  get readsDraining(): boolean {
    return this.#sources.some((source) => /\bdraining\b/.test(source));
  }

  get #sources(): string[] {
    const { files, stored } = this.programs();
    return [...stored.templates]
      .filter(([name]) => files.has(name))
      .map(([, { digest }]) => stored.contents.get(digest)?.toString() ?? '');
  }
}
