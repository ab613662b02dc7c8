// Follows free text through a template. A string record with neither a pattern nor an enum may be
// compared and passed around, but printed only through `quote`.
import type { Template as Node, Value, Variable } from 'liquidjs';
import type { RecordTable } from '../../records/records.js';
import { lazy } from '../../support/lazy.js';

/** The fields by which Liquid's tags tell what they bind and print. */
interface Tag extends Node {
  name?: string;
  key?: string;
  variable?: string;
  value?: Value;
}

const PRINTING_TAGS = [undefined, 'echo', 'cycle'];
const BARE_PRINT = /^\{\{-?\s*records\[(["'])([\w.-]+)\1\]\s*-?\}\}$/;
export const ADVICE = 'End the output with "| quote", or give the record a pattern or an enum.';

export interface Finding {
  /** `line:column`. */
  place: string;
  message: string;
  /** The record, if it is printed just as it is, so that its value alone decides whether that is safe. */
  bareRecord?: string | undefined;
}

/** Each unknown record, and each print of free text. */
export function unsafePrints(template: Node[], records: RecordTable): Finding[] {
  const tags = flatten(template).map((tag) => ({ tag, reads: readsOf(tag) }));
  /** Each variable that may hold free text, with where that came from. */
  const tainted = new Map<string, string>();
  const sourceOf = ({ segments: [root, name] }: Variable): string | undefined => {
    if (root !== 'records') return typeof root === 'string' ? tainted.get(root) : 'a variable chosen while rendering';
    if (typeof name !== 'string') return 'a record chosen while rendering';
    const definition = records.entries.get(name)?.definition;
    return definition?.type === 'string' && !definition.pattern && !definition.enum ? name : undefined;
  };
  const unquotedSource = ({ tag, reads }: (typeof tags)[number]): string | undefined =>
    tag.value?.filters?.at(-1)?.name === 'quote' ? undefined : reads.map(sourceOf).find(Boolean);

  // In a loop, a variable can be used above the line that taints it.
  for (let known = -1; known < tainted.size; ) {
    known = tainted.size;
    for (const entry of tags) {
      const bound = entry.tag.key ?? entry.tag.variable;
      const source = bound && unquotedSource(entry);
      if (bound && source) tainted.set(bound, source);
    }
  }

  return tags.flatMap((entry) => {
    const place = entry.tag.token.getPosition().join(':');
    const source = PRINTING_TAGS.includes(entry.tag.name) && unquotedSource(entry);
    const unknown = entry.reads.flatMap(({ segments: [root, name] }) =>
      root === 'records' && typeof name === 'string' && !records.entries.has(name) ? [name] : [],
    );
    const findings: Finding[] = unknown.map((name) => ({
      place,
      message: `there is no record ${name}; write records["full.name"].${records.suggest(name)}`,
    }));
    if (!source) return findings;
    const message = `this prints ${source}, whose value could add a directive. ${ADVICE}`;
    return [...findings, { place, message, bareRecord: BARE_PRINT.exec(entry.tag.token.getText())?.[2] }];
  });
}

export function readsSecret(template: Node[], records: RecordTable): boolean {
  return flatten(template)
    .flatMap(readsOf)
    .some(
      ({ segments: [root, name] }) =>
        root === 'records' && records.secrets.some((entry) => typeof name !== 'string' || entry.name === name),
    );
}

function flatten(nodes: Node[]): Tag[] {
  return nodes.flatMap((node) => [
    node,
    ...flatten(node.children ? lazy.liquid().toValueSync(node.children(false, true)) : []),
  ]);
}

/** The variables in a tag's own arguments, without those of its body. */
function readsOf(node: Node): Variable[] {
  const alone: Node = { token: node.token, render() {}, arguments: () => node.arguments?.() ?? [] };
  return Object.values(lazy.liquid().analyzeSync([alone], { partials: false }).variables).flat();
}
