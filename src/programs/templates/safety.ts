// The problems that reading a template can find, so that they show at start. It cannot find every print of
// free text; rendering does that, by following taints.
import type { Template as Node, Token, Value, Variable } from 'liquidjs';
import type { RecordTable } from '../../records/records.js';
import { lazy } from '../../support/lazy.js';
import { allowsFreeItems, unanchoredPatternOf } from './values.js';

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
/** These put text around a number, and leave its digits as they are. */
const WRAPPING_FILTERS = ['append', 'prepend', 'quote'];
const RECORD = /^records(?:\[\s*(["'])([\w.-]+)\1\s*\]|\.([\w-]+))$/;
const BARE_PRINT = /^\{\{-?\s*records\[(["'])([\w.-]+)\1\]\s*-?\}\}$/;
const OUTPUT = /^\{\{-?\s*(\S+?)\s*-?\}\}$/;
const APPENDS_MS = /\bappend:\s*["'] ?ms/;
const STARTS_WITH_MS = /^ ?ms/;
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
    endsWithQuote(tag) ? undefined : reads.map(sourceOf).find(Boolean);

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
    const { name, type, items, keyPattern } = definition;
    const item = type === 'list' ? loop.variable : `${loop.variable}[1]`;
    const free = [
      ...(allowsFreeItems(definition) ? [item] : []),
      ...(type === 'map' && keyPattern === undefined ? [`${loop.variable}[0]`] : []),
    ];
    return flatten([loop]).flatMap((node) => {
      const printed = OUTPUT.exec(node.token.getText())?.[1] ?? '';
      if (!free.includes(printed)) return [];
      const advice = renderAdvice(printed === item ? unanchoredPatternOf(items) : undefined);
      const message = `this prints free text from ${name}, so a commit that gives it any is refused. ${advice}`;
      return [{ node, place: placeOf(node), message }];
    });
  });
}

/** Each number that a condition takes as true or false. To Liquid, 0 is true. */
export function numbersTestedBare(template: Node[], records: RecordTable): TemplateProblem[] {
  return mapTags(template, (node, recordIn) =>
    (node.branches ?? [])
      .flatMap(({ value }) => (value?.filters.length === 0 ? bareOperands(value) : []))
      .flatMap((token) => {
        const name = recordIn(token) ?? '';
        if (!NUMBER_TYPES.includes(records.entries.get(name)?.definition.type ?? '')) return [];
        const message = `${name} is a number, and Liquid takes every number as true, even 0. Compare it, as in "!= 0".`;
        return [{ node, place: placeOf({ token }), message }];
      }),
  );
}

/** Each duration that is printed as milliseconds with no "ms" after it. Many programs would read that as seconds. */
export function durationsPrintedBare(template: Node[], records: RecordTable): TemplateProblem[] {
  return mapTags(template, (node, recordIn) => {
    const { name: tag, value, token } = node;
    if (!PRINTING_TAGS.includes(tag) || !value?.filters.every(({ name }) => WRAPPING_FILTERS.includes(name))) return [];
    const name = recordIn(soleOperand(value)) ?? '';
    if (records.entries.get(name)?.definition.type !== 'duration') return [];
    if (APPENDS_MS.test(token.getText()) || STARTS_WITH_MS.test(token.input.slice(token.end))) return [];
    const message = `${name} is a duration, and prints as milliseconds. Say the unit, as in | duration_in: "s" or | duration_in: "ms".`;
    return [{ node, place: placeOf(node), message }];
  });
}

/** The first `quote` of a string record, or in a file that has a check, of anything. */
export function quotesWithNoLanguage(template: Node[], records: RecordTable, isChecked: boolean): TemplateProblem[] {
  return mapTags(template, (node, recordIn) => {
    if (!node.value || !endsWithQuote(node)) return [];
    const type = records.entries.get(recordIn(soleOperand(node.value)) ?? '')?.definition.type;
    const message = `quote writes JSON's escapes, which the program may misread. Give the file a "language".`;
    return isChecked || type === 'string' ? [{ node, place: placeOf(node), message }] : [];
  }).slice(0, 1);
}

export function endsWithQuote({ value }: Tag): boolean {
  return value?.filters?.at(-1)?.name === 'quote';
}

/** Visits the tags in order. `recordIn` gives the record that an operand names, or that was assigned to it above. */
function mapTags(
  template: Node[],
  visit: (tag: Tag, recordIn: (operand: Token | undefined) => string | undefined) => TemplateProblem[],
): TemplateProblem[] {
  const assigned = new Map<string, string | undefined>();
  const recordIn = (operand: Token | undefined): string | undefined => {
    const text = operand?.getText().trim() ?? '';
    return recordNamed(text) ?? assigned.get(text);
  };
  return flatten(template).flatMap((tag) => {
    const { key, value } = tag;
    if (key && value) assigned.set(key, value.filters.length === 0 ? recordIn(soleOperand(value)) : undefined);
    return visit(tag, recordIn);
  });
}

function soleOperand({ initial }: Value): Token | undefined {
  return initial.postfix.length === 1 ? initial.postfix[0] : undefined;
}

/** What to do about a print of free text. */
export function renderAdvice(unanchoredPattern: string | undefined): string {
  return unanchoredPattern === undefined
    ? 'Make "| quote" the last step, or bind the text with an enum or a pattern (from ^ to $ in items) and do not decode it.'
    : `The pattern '${unanchoredPattern}' in its items is not anchored, so other text may surround a match. Write it as '^(?:${unanchoredPattern})$', or make "| quote" the last step.`;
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
