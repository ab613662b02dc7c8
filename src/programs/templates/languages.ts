// How each language writes a string, and where in a file one can stand.
import { unicodeEscape } from '../../support/printable.js';
import type { Language } from '../options.js';
import { PLAIN_WORD } from './taint.js';

/** Where a `quote` stands. In these texts, and in those that `tokens` reads, a NUL stands for each `quote`. */
export interface Position {
  /** Its line, with those that a backslash joins to it, up to the `quote` and after it. */
  before: string;
  after: string;
  /** Whether the file has a line such as `[Service]`. */
  hasSections: boolean;
  /** The argument of `quote`. */
  context: string | undefined;
}

interface Syntax {
  /** Finds each `comment`, string and word. A `quote` inside one of them would not begin a string of its own. */
  tokens: RegExp;
  contexts?: string[];
  /** @throws Unquotable */
  write(text: string, position: Position): string;
}

/** Its message never holds any of the text, which may be a secret. */
export class Unquotable extends Error {}

function refuse(isRefused: boolean, reason: string): void {
  if (isRefused) throw new Unquotable(reason);
}

const anyOf = (...parts: RegExp[]): RegExp => new RegExp(parts.map(({ source }) => source).join('|'), 'gs');
const COMMENT = /(?<comment>#[^\n]*)/;
const DOUBLE_QUOTED = /"(?:\\.|[^"\\])*"?/;
const ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };
const escaped = (text: string, special: RegExp): string => text.replace(special, (one) => ESCAPES[one] ?? `\\${one}`);

const nginx: Syntax = {
  tokens: anyOf(COMMENT, DOUBLE_QUOTED, /'(?:\\.|[^'\\])*'?|\}|\0(?![^\s;{)])|(?:\\.|\$\{|[^\s;{])+/),
  contexts: ['literal'],
  write(text, { before, context }) {
    refuse(
      !context && text.includes('$'),
      'it has a $, which begins a variable. Where none does, use quote: "literal"',
    );
    const isMapWord = /^([~\\]|(include|default|hostnames|volatile)$)/.test(text) && /(^|[;{])\s*$/.test(before);
    refuse(isMapWord, 'first in a statement, it would be a keyword or a pattern');
    const written = `"${escaped(text, /["\\\n\r\t]/g)}"`;
    refuse(Buffer.byteLength(written) > 4094, 'it is longer than an argument can be');
    return written;
  },
};

const haproxy: Syntax = {
  tokens: anyOf(COMMENT, /\0(?![^\s#])|(?:\\.|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?|[^\s#])+/),
  contexts: ['literal', 'log-format'],
  write(text, { before, context }) {
    refuse(before.trim() === '', 'first on a line, it would be a keyword');
    refuse(text === '', 'it is empty, and an empty argument ends the line');
    refuse(/^(-[a-zA-Z-]|[{}]|if|unless)$/.test(text), 'it would be a flag or a keyword, even in quotes');
    refuse(!context && text.includes('%'), 'it has a %, so choose between quote: "log-format" and quote: "literal"');
    const isLogLine = /^\s*(\w+-)?(log|id)-format/.test(before);
    refuse(isLogLine && /^ | {2}/.test(text), 'a log line drops a space that is first or follows another');
    const argument = context === 'log-format' ? text.replaceAll('%', '%%') : text;
    return `"${escaped(argument, /["\\$\n\r\t]/g)}"`;
  },
};

const postgresql: Syntax = {
  tokens: anyOf(COMMENT, /\0(?![^\s#,])|(?:'(?:\\.|[^'\\\n])*'?|"[^"\n]*"?|[^\s#,=])+/),
  write(text, { before, after }) {
    const isSetting = /^\s*[\w.]+\s*(=\s*)?$/.test(before) && /^\s*(#|$)/.test(after);
    if (isSetting) return `'${escaped(text, /[\\\n\r\t]/g).replaceAll("'", "''")}'`;
    refuse(/^\s*[\w.]+\s*=/.test(before), 'a setting takes one string, so join the parts first');
    // The line has several fields, as in pg_hba.conf and pg_ident.conf.
    refuse(/^$|^\/|\\1|[\n\r]/.test(text), 'a field cannot be empty, begin with /, or hold \\1 or a line break');
    refuse(Buffer.byteLength(text) > 254, 'it is longer than a field can be');
    return `"${text.replaceAll('"', '""')}"`;
  },
};

const shell: Syntax = {
  tokens: anyOf(
    /(?<![^ \t\n;&|(])(?<comment>#[^\n]*)|(?:\)|\\[\s;&|(])#[^\n]*|\\.|\$\0|\$'(?:\\.|[^'\\])*'?|'[^']*'?|`(?:\\.|[^`\\])*`?/,
    /"(?:\\.|\$\((?:[^()"']|"[^"()]*"|'[^']*')*\)|\$\{(?:[^{}"]|"[^"{}]*")*\}|\$(?![({])|`[^`"]*`|[^"\\$`])*"/,
    // Here-documents, and what may be evaluated as arithmetic.
    /(?<!<)<<-?[ \t]*["'\\]?(?<end>[\w.-]+).*?\n\t*\k<end>(?=\n|$)|\(\(.*?\)\)|\$\{[^{}]*\}|[\w$]\[[^\]\s]*\]/,
    // Where one of these is too involved to find its end, nothing after it is trusted.
    /(?:"|(?<!<)<<(?!<)|\$\{).*/,
  ),
  // systemd reads this form too, as it does not the shorter '\''.
  write: (text) => `'${text.replaceAll("'", `'"'"'`)}'`,
};

const systemd: Syntax = {
  tokens: anyOf(
    /(?<![^\n])[ \t]*(?<comment>[#;][^\n]*)|[%\\].|\$[{\w]*\0/,
    /(?<==)(?:"(?:\\.|[^"\\])*"|'[^']*')|"(?:\\.|[^"\\\n])*"?|'(?:\\.|[^'\\\n])*'?/,
  ),
  write(text, { before, after, hasSections }) {
    refuse(/(?![\n\t])\p{Cc}|\p{NChar}|\ufeff/u.test(text), 'it has a control character or a noncharacter');
    const [, key = '', value = ''] = /^\s*(\w+)\s*=\s*(.*)/s.exec(before) ?? [];
    if (!hasSections) {
      refuse(!key || `${value}${after.trim()}` !== '', "in an environment file, it must be a variable's whole value");
      return `"${escaped(text, /["\\$`]/g)}"`;
    }
    const literal = text.replaceAll('%', '%%');
    const quoted = `"${escaped(literal, /["\\\n\t]/g)}"`;
    if (key === 'Environment') return quoted;
    if (/^Exec(Start|Stop|Reload|Condition)/.test(key) && /[^\s\\][\s\\]*\s/.test(value))
      return /^[-@+!]*:/.test(value) ? quoted : quoted.replaceAll('$', () => '$$');
    // Few other settings know quotes, and many split their value or give its first character a meaning.
    if (key === 'Description') refuse(/^$|^\s|[\s\\]$|\n/.test(text), 'it must be one line, with no space at an end');
    else refuse(!PLAIN_WORD.test(text) || /^[-+@:]/.test(text), 'this setting takes only one plain word');
    return literal;
  },
};

const json: Syntax = { tokens: anyOf(DOUBLE_QUOTED), write: (text) => JSON.stringify(text) };

const yaml: Syntax = {
  tokens: anyOf(
    COMMENT,
    DOUBLE_QUOTED,
    /'[^']*'?|[-?:](?!\S)|[[\]{},:]|[&!][^\s\0]*\0?|\0(?=[ \t]*(?:[:,\]}\r\n]|[ \t]#|$))/,
    // A block scalar, a plain one within brackets, and any other plain one.
    /[|>][^\n]*\n(?:\s*\n)?(?<indent> +)[^\n]*(?:\n(?:\s*\n)?\k<indent>[^\n]*)*/,
    /(?=\S)(?<=[[{,]\s*(?:\S+: +)?)(?:(?!:\s| #)[^\n,[\]{}])+|\S(?:(?!:\s| #)[^\n])*(?:\s*\0(?!:))?/,
  ),
  // YAML forbids these in a file, or takes them for line breaks.
  write: (text) => JSON.stringify(text).replace(/[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/g, unicodeEscape),
};

export const SYNTAXES: Record<Language, Syntax> = { nginx, haproxy, postgresql, shell, systemd, json, yaml };
