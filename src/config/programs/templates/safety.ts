// The problems that reading a template can find, so that they show at start. It cannot find every print of
// free text; rendering does that, by following taints.
import type { Template as Node, Token, Value, Variable } from 'liquidjs';
import type { RecordTable } from '../../../records/records.js';
import { lazy } from '../../../support/lazy.js';
import { allowsFreeItems } from './values.js';

/** The fields by which Liquid's tags tell what they bind and print. */
interface Tag extends Node {
  name?: string;
  key?: string;
  variable?: string;
  value?: Value;
  collection?: Token;
  branches?: { value?: Value }[];
}

const PRINTING_TAGS = [undefined, 'echo', 'cycle'];
const NUMBER_TYPES = ['int', 'float', 'duration', 'bytes'];
const LOGICAL_OPERATORS = ['and', 'or', 'not'];
const RECORD = /^records(?:\[\s*(["'])([\w.-]+)\1\s*\]|\.([\w-]+))$/;
const BARE_PRINT = /^\{\{-?\s*records\[(["'])([\w.-]+)\1\]\s*-?\}\}$/;
const OUTPUT = /^\{\{-?\s*(\S+?)\s*-?\}\}$/;
export const RENDER_ADVICE =
  'Make "| quote" the last step, or bind the text with an enum or a pattern (from ^ to $ in items) and do not decode it.';
export const ADVICE = 'End the output with "| quote", or give the record a pattern or an enum.';

export interface TemplateProblem {
  node: Node;
  /** `line:column`. */
  place: string;
  message: string;
  /** The record, if it is printed just as it is, so that its value alone decides whether that is safe. */
  bareRecord?: string | undefined;
}

/** Each unknown record, and each print of free text. */
export function unsafePrints(template: Node[], records: RecordTable): TemplateProblem[] {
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
    const node = entry.tag;
    const place = placeOf(node);
    const source = PRINTING_TAGS.includes(entry.tag.name) && unquotedSource(entry);
    const unknown = entry.reads.flatMap(({ segments: [root, name] }) =>
      root === 'records' && typeof name === 'string' && !records.entries.has(name) ? [name] : [],
    );
    const problems: TemplateProblem[] = unknown.map((name) => ({
      node,
      place,
      message: `there is no record ${name}; write records["full.name"].${records.suggest(name)}`,
    }));
    if (!source) return problems;
    const message = `this prints ${source}, whose value could add a directive. ${ADVICE}`;
    return [...problems, { node, place, message, bareRecord: BARE_PRINT.exec(entry.tag.token.getText())?.[2] }];
  });
}

/** Each loop variable that is printed as it is and may hold free text, even if its list or map is empty now. */
export function itemsPrintedBare(template: Node[], records: RecordTable): TemplateProblem[] {
  return flatten(template).flatMap((loop) => {
    const definition = records.entries.get(recordNamed(loop.collection?.getText() ?? '') ?? '')?.definition;
    if (definition?.type !== 'list' && definition?.type !== 'map') return [];
    const { name, type, keyPattern } = definition;
    const free = [
      ...(allowsFreeItems(definition) ? [type === 'list' ? loop.variable : `${loop.variable}[1]`] : []),
      ...(type === 'map' && keyPattern === undefined ? [`${loop.variable}[0]`] : []),
    ];
    const message = `this prints free text from ${name}, so a commit that gives it any is refused. ${RENDER_ADVICE}`;
    return flatten([loop])
      .filter(({ token }) => free.includes(OUTPUT.exec(token.getText())?.[1] ?? ''))
      .map((node) => ({ node, place: placeOf(node), message }));
  });
}

/** Each number that a condition takes as true or false. To Liquid, 0 is true. */
export function numbersTestedBare(template: Node[], records: RecordTable): TemplateProblem[] {
  const assigned = new Map<string, string | undefined>();
  const recordIn = (token: Token | undefined): string | undefined => {
    const text = token?.getText().trim() ?? '';
    return recordNamed(text) ?? assigned.get(text);
  };
  return flatten(template).flatMap((node) => {
    if (node.key && node.value) {
      const { initial, filters } = node.value;
      const isCopy = filters.length === 0 && initial.postfix.length === 1;
      assigned.set(node.key, isCopy ? recordIn(initial.postfix[0]) : undefined);
    }
    return (node.branches ?? [])
      .flatMap(({ value }) => (value?.filters.length === 0 ? bareOperands(value) : []))
      .flatMap((token) => {
        const name = recordIn(token) ?? '';
        if (!NUMBER_TYPES.includes(records.entries.get(name)?.definition.type ?? '')) return [];
        const message = `${name} is a number, and Liquid takes every number as true, even 0. Compare it, as in "!= 0".`;
        return [{ node, place: placeOf({ token }), message }];
      });
  });
}

function recordNamed(expression: string): string | undefined {
  const [, , quoted, dotted] = RECORD.exec(expression) ?? [];
  return quoted ?? dotted;
}

/** The operands of a condition that are compared with nothing. */
function bareOperands({ initial }: Value): Token[] {
  const stack: Token[][] = [];
  for (const token of initial.postfix) {
    if (lazy.liquid().TypeGuards.isOperatorToken(token)) {
      const operands = stack.splice(token.operator === 'not' ? -1 : -2).flat();
      stack.push(LOGICAL_OPERATORS.includes(token.operator) ? operands : []);
    } else stack.push([token]);
  }
  return stack.flat();
}

/** `line:column`. */
export function placeOf({ token }: { token: Token }): string {
  return token.getPosition().join(':');
}

/** Whether the template names a secret, even in a branch that it does not take now. */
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
