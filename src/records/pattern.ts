// Rewrites a declared pattern so that it means the same to its author, to this server and to a JSON Schema validator,
// which reads it with the u flag and no other. What has no sure meaning is refused.
import { messageOf } from '../support/thrown.js';
import { isMap } from '../support/values.js';
import { inEitherCase } from './schema-pattern.js';

const POSIX_CLASSES = new Map(
  Object.entries({
    alnum: '0-9A-Za-z',
    alpha: 'A-Za-z',
    ascii: '\\x00-\\x7f',
    blank: '\\t\\x20',
    cntrl: '\\x00-\\x1f\\x7f',
    digit: '0-9',
    graph: '\\x21-\\x7e',
    lower: 'a-z',
    print: '\\x20-\\x7e',
    punct: '\\x21-\\x2f\\x3a-\\x40\\x5b-\\x60\\x7b-\\x7e',
    space: '\\t-\\r\\x20',
    upper: 'A-Z',
    word: '0-9A-Z_a-z',
    xdigit: '0-9A-Fa-f',
  }),
);
const ANCHORS = new Map(Object.entries({ '\\A': '^', '\\z': '$', '\\Z': '(?=\\n?$)' }));

const ESCAPE = String.raw`\\(?:[pPux]\{[^}]*\}|[pP][A-Z]|u[dD][89abAB]\w\w\\u[dD][c-fC-F]\w\w|u[\da-fA-F]{4}|x[\da-fA-F]{2}|c[A-Za-z]|0[0-7]{0,2}|[^])`;
const NAMED_CLASS = String.raw`\[(?::\^?[\w<>]+:|\.\w+\.|=\w+=)\]`;
const CLASS = String.raw`\[(?:${NAMED_CLASS}|\\[^]|[^\]\\])*\]`;
const BACK_REFERENCE = String.raw`\\[1-9]\d*|\\k<[^>]+>`;
/** All that stands for no character. */
const SYNTAX = String.raw`${BACK_REFERENCE}|\\[bB]|\(\?(?:<?[=!]|:|P?<[^>]+>)|\{\d+(?:,\d*)?\}|[()|*+?^$]`;
const TOKEN = new RegExp(String.raw`(\(\?[-^a-zA-Z]+[:)]|\{,\d+\})|(${SYNTAX})|${CLASS}|${ESCAPE}|[^]`, 'gu');
const CLASS_ITEM = `${NAMED_CLASS}|${ESCAPE}|[^]`;
const SET = String.raw`${NAMED_CLASS}|\\[dDsSwWh]|\\[pP](?:\{[^}]*\}|[A-Z])`;
const SET_OR_RANGE = new RegExp(`(${SET})|(${CLASS_ITEM})(?:-(?!${SET})(${CLASS_ITEM}))?`, 'gu');

/** @throws TypeError */
export function wholeMatch(name: string, pattern: string | RegExp): RegExp {
  try {
    const { source, flags } = pattern instanceof RegExp ? pattern : { source: String(pattern), flags: '' };
    if (isJavaScriptOnly(source, flags)) return new RegExp(`^(?:${source})$`, flags.replace(/[gmy]/g, ''));
    const translated = translate(source, flags);
    // Only a flag can make a back-reference ignore case.
    const needsFlag = /^\(\?s?i/.test(source) || flags.includes('i');
    return new RegExp(`^(?:${translated})$`, needsFlag && new RegExp(BACK_REFERENCE).test(source) ? 'iu' : 'u');
  } catch (error) {
    throw new TypeError(`${name}: the pattern is invalid: ${messageOf(error)}`);
  }
}

/** A copy of a JSON Schema, with each of its patterns translated. They match anywhere, as the standard says. */
export function translatePatterns(schema: unknown): unknown {
  if (Array.isArray(schema)) return schema.map(translatePatterns);
  if (!isMap(schema)) return schema;
  const entries = Object.entries(schema).map(([keyword, value]) => {
    if (keyword === 'pattern' && typeof value === 'string') return [keyword, translate(value, 'u')];
    if (['const', 'enum', 'default', 'examples'].includes(keyword)) return [keyword, value];
    if (
      !isMap(value) ||
      !/^(?:properties|patternProperties|definitions|\$defs|dependencies|dependentSchemas)$/.test(keyword)
    ) {
      return [keyword, translatePatterns(value)];
    }
    const keyOf = (key: string): string => (keyword === 'patternProperties' ? translate(key, 'u') : key);
    return [
      keyword,
      Object.fromEntries(Object.entries(value).map(([key, one]) => [keyOf(key), translatePatterns(one)])),
    ];
  });
  return Object.fromEntries(entries);
}

/** Set operations and halves of surrogate pairs have no spelling under the u flag, and were written for JavaScript. */
function isJavaScriptOnly(source: string, flags: string): boolean {
  if (/\[:\^?[a-z]+:\]/.test(source)) return false;
  if (flags.includes('v')) return /&&|--|\\q|\[[^\]]*\[|\\p\{\w*Emoji/.test(source);
  return !flags.includes('u') && /\\u[dD][89a-fA-F]/.test(source) && !/\\[AzZhpP]/.test(source);
}

function translate(source: string, ownFlags: string): string {
  const [lead = '', inlineFlags = ''] = /^\(\?([is]+)\)/.exec(source) ?? [];
  const flags = ownFlags + inlineFlags;
  const isUnicode = /[uv]/.test(flags);
  let previous = '';
  const translated = source.slice(lead.length).replace(TOKEN, (token, foreign?: string, syntax?: string) => {
    if (foreign?.startsWith('{')) throw new Error(`for ${token}, write {0${token.slice(1)}.`);
    if (foreign) throw new Error(`${token} is not supported. Only (?i) and (?s) are, at the very start.`);
    if (token === '[]' || (token === ']' && previous === '[^]')) throw new Error('in brackets, write ] as \\].');
    if (token.startsWith('[')) previous = token;
    if (syntax) return syntax.replace('(?P<', '(?<');
    if (token === '.') return flags.includes('s') ? '[\\s\\S]' : token;
    const anchor = ANCHORS.get(token);
    if (anchor) return anchor;
    const atom = atomFrom(token, isUnicode);
    return flags.includes('i') ? inEitherCase(atom, isUnicode) : atom;
  });
  // Checked alone, since `a)(b` would pass within a group.
  new RegExp(translated, 'u');
  return translated;
}

/** What matches one character. */
function atomFrom(token: string, isUnicode: boolean): string {
  if (token === '[') throw new Error('a [ is never closed.');
  if (token === '\\h') return `[${setFrom(token)}]`;
  if (/^\\[pP]./.test(token)) return setFrom(token);
  if (!token.startsWith('[')) return characterFrom(token);
  if (/^\[:[a-z]+:\]$/.test(token)) throw new Error(`a POSIX class needs brackets of its own: [${token}].`);
  if (token.includes('&&[')) throw new Error('&& does not intersect classes. Use a look-ahead.');
  const opening = token.startsWith('[^') ? '[^' : '[';
  const inBrackets = (item: string): string => (/^\\?-$/.test(item) ? '\\-' : characterFrom(item, true));
  const items = token.slice(opening.length, -1).replace(SET_OR_RANGE, (_, set?: string, from = '', to?: string) => {
    if (set) return setFrom(set);
    if (to === undefined) return inBrackets(from);
    const range = `${inBrackets(from)}-${inBrackets(to)}`;
    // Without the u flag, a range over both halves of a surrogate pair takes the characters that they spell.
    const takesPairs = !isUnicode && new RegExp(`^[${range}]{2}$`, 'u').test('\udfff\ud800');
    return takesPairs ? `${range}\\u{10000}-\\u{10ffff}` : range;
  });
  return `${opening}${items}]`;
}

function setFrom(token: string): string {
  if (token === '\\h') return '\\t\\p{Zs}';
  if (token.startsWith('\\')) return token.replace(/^(\\[pP])([A-Z])$/, '$1{$2}');
  const items = token.startsWith('[:') && POSIX_CLASSES.get(token.slice(2, -2));
  if (!items) throw new Error(`the POSIX form ${token} is not supported.`);
  return items;
}

function characterFrom(token: string, isInBrackets = false): string {
  if (token === '\\') throw new Error('it ends with a backslash.');
  if (!token.startsWith('\\')) return !isInBrackets && '{}]'.includes(token) ? `\\${token}` : token;
  if (token.startsWith('\\x{')) return `\\u${token.slice(2)}`;
  if (token.startsWith('\\0')) return `\\x${Number.parseInt(token.slice(1), 8).toString(16).padStart(2, '0')}`;
  if (/^\\[^bdDfnrsStvwW\W_]$/.test(token)) throw new Error(`${token} has no meaning here in JavaScript.`);
  // The u flag allows a backslash only before a character that needs one.
  return /^\\[^A-Za-z$()*+./?[\\\]^{|}]/.test(token) ? token.slice(1) : token;
}
