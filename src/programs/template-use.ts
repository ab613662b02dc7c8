import type { Programs } from './programs.js';

/** `hosts.size` counts the hosts, and names none. */
const HOST_LOOKUP = /\bhosts(?:\[\s*(?:"([^"]+)"|'([^']+)')\s*\]|\.(?!size(?![\w-]))([\w-]+))/g;

/** What the templates in effect say of hosts and draining. */
export class TemplateUse {
  constructor(private readonly programs: () => Programs) {}

  /** Those that a template spells out, even in a branch that it does not take, and those that it last looked up. */
  get hostNames(): string[] {
    const spelled = this.#sources.flatMap((source) =>
      [...source.matchAll(HOST_LOOKUP)].map((found) => found.slice(1).join('')),
    );
    return [...spelled, ...[...this.programs().files.values()].flatMap((state) => state.hostNames)];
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
