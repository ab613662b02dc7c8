// Says what each filter does to a taint. A filter that is not named here is taken to be able to make any text.
import type { FilterImplOptions } from 'liquidjs';
import { addTaint, itemsOf, PLAIN_WORD, splitTaint, type Taint, unbox } from './taint.js';

type FilterFunction = (this: unknown, input: unknown, ...args: unknown[]) => unknown;

const names = (list: string): Set<string> => new Set(list.split(/\s+/));

/** These pick or order items and make no text, so each item keeps its own taint. */
const PICKING = names(`compact find find_exp find_index find_index_exp has has_exp map pop reject reject_exp reverse
  shift sort sort_natural where where_exp`);
/** These add their arguments to a list, taints and all. */
const ADDING = names('concat push unshift');
/** These pick from a list, but cut anything else up as text. */
const PICKING_OR_CUTTING = names('first last sample slice');
/** These leave a quoted string whole. */
const JOINING = names('append prepend join strip lstrip rstrip strip_newlines raw');
/** These cut, rearrange or encode, so a caller cannot spell out with them a character that a pattern keeps out. */
const KEEPING_BOUNDS = names(`array_to_sentence_string base64_encode capitalize cgi_escape downcase escape
  escape_once first hmac_sha256 inspect json jsonify last newline_to_br normalize_whitespace remove remove_first
  remove_last replace replace_first replace_last sample sha256 slice slugify split squish strip_html truncate
  truncatewords upcase uri_escape url_encode xml_escape`);

/** The same filter, for values that may be tainted. */
export function followingTaint(name: string, filter: FilterImplOptions): FilterFunction {
  const handler = (typeof filter === 'function' ? filter : filter.handler) as FilterFunction;
  if (name === 'uniq') return uniq(handler);
  if (name === 'group_by' || name === 'group_by_exp') return grouping(handler);
  return function* (input, ...args): Generator<unknown, unknown, unknown> {
    if (name === 'size') return yield handler.call(this, unbox(input));
    if (name === 'default') return yield handler.call(this, unbox(input) === '' ? '' : input, ...args);
    if (ADDING.has(name)) return yield handler.call(this, input, ...args);
    if (PICKING.has(name) || (PICKING_OR_CUTTING.has(name) && Array.isArray(input)))
      return yield handler.call(this, input, ...args.map(unbox));
    const { value, taint } = splitTaint<Parameters<FilterFunction>>([input, ...args]);
    const result = yield handler.apply(this, value);
    return addTaint(result, taint && taintAfter(name, taint, result, input, args));
  };
}

function taintAfter(name: string, taint: Taint, result: unknown, input: unknown, args: unknown[]): Taint {
  if (name === 'quote') return taint.level === 'bound' ? taint : { ...taint, level: 'quoted' };
  if (JOINING.has(name)) return taint;
  const isOwnDateFormat = name.startsWith('date') && !splitTaint(args).taint;
  const isHarmless = result === unbox(input) || (typeof result === 'string' && PLAIN_WORD.test(result));
  const staysBound = taint.level === 'bound' && (KEEPING_BOUNDS.has(name) || isOwnDateFormat || isHarmless);
  return staysBound ? taint : { ...taint, level: 'free' };
}

/** Liquid's own tells items apart by identity, which two boxes of the same text do not share. */
function uniq(handler: FilterFunction): FilterFunction {
  return function (input) {
    const seen = new Set<unknown>();
    const items = handler.call(this, input) as unknown[];
    return items.filter((item) => !seen.has(unbox(item)) && seen.add(unbox(item)));
  };
}

/** Asks Liquid for one item's group at a time, for the same reason. */
function grouping(handler: FilterFunction): FilterFunction {
  type Group = { name: unknown; items: unknown[] };
  return function* (input, ...args) {
    // An expression that a caller wrote can name a group anything.
    const { taint } = splitTaint(args);
    const groups = new Map<unknown, Group>();
    for (const item of itemsOf(input)) {
      const [{ name }]: [Group] = yield handler.call(this, [item], ...args);
      const key = unbox(name);
      const group = groups.get(key) ?? { name: addTaint(name, taint && { ...taint, level: 'free' }), items: [] };
      group.items.push(item);
      groups.set(key, group);
    }
    return [...groups.values()];
  };
}
