// Changes one value in the text of a records file, and leaves the rest as it was typed.
import { isDeepStrictEqual } from 'node:util';
import { readSection, type Setting } from '../../protocol/records-document.js';
import { YamlFile } from '../../protocol/yaml-file.js';
import type { Source } from '../../protocol/yaml-reader.js';
import { Verbatim } from '../../protocol/yaml-writer.js';
import { orUndefined } from '../../support/thrown.js';
import { withoutPrefix, writeRecords } from '../output/records-tree.js';
import { DEFAULT_PREFIX } from '../server/lookups.js';

/** What may follow each tag. Other readers refuse the whole file for an `!!int` before text. */
const FITS_TAG: Record<string, RegExp> = {
  int: /^-?\d+$/,
  float: /^-?[\d.]+$/,
  bool: /^(?:true|false)$/,
  str: /^[^![{]/,
};

/** @param whole the name whose map is a value, since only the server can tell a map from a group */
export function settingsIn(file: YamlFile, whole?: string): Map<string, Setting> {
  const short = (name: string): string => withoutPrefix(name, DEFAULT_PREFIX);
  const settings = readSection(file, 'records', ['records'], short);
  if (whole === undefined || ![...settings.keys()].some((name) => name.startsWith(`${whole}.`))) return settings;
  return readSection(file, 'records', ['records'], short, (name) => short(name) === whole);
}

/** A later document wins, so this changes the record and no byte of what is there. */
export function appended(text: string, record: string, yaml: string): string {
  const lead = text === '' ? '' : `${text.endsWith('\n') ? '' : '\n'}---\n`;
  const addition = lead + writeRecords([[record, new Verbatim(yaml)]]);
  return text + (text.includes('\r\n') ? addition.replaceAll('\n', '\r\n') : addition);
}

/** Undefined unless the value can be changed where it stands, with no effect on any other. */
export function replaced(file: YamlFile, record: string, yaml: string): string | undefined {
  const { text } = file;
  const whole = yaml.startsWith('{') ? record : undefined;
  const event = settingsIn(file, whole).get(record)?.source?.value;
  if (!event || !('tagStart' in event)) return undefined;
  const valuesIn = (candidate: string): unknown => {
    const settings = orUndefined(() => settingsIn(new YamlFile(file.name, Buffer.from(candidate)), whole));
    return settings && new Map([...settings].map(([name, { value }]) => [name, value]));
  };
  const wanted = valuesIn(appended(text, record, yaml));
  const tag = /(\w+)>?$/.exec(text.slice(event.tagStart, event.tagEnd))?.[1] ?? '';
  const dropsTag = event.tagStart >= 0 && !FITS_TAG[tag]?.test(yaml);
  const [start, end] = extentOf(text, event) ?? [];
  if (start === undefined) return undefined;
  const edited = text.slice(0, dropsTag ? event.tagStart : start) + yaml + text.slice(end);
  return wanted && isDeepStrictEqual(valuesIn(edited), wanted) ? edited : undefined;
}

/** Where a scalar stands with its quotes, or a list or a map that is in brackets on one line. */
function extentOf(text: string, event: Source['value']): [start: number, end: number] | undefined {
  if ('valueStart' in event) {
    const quotes = /['"]/.test(text.charAt(event.valueStart - 1)) ? 1 : 0;
    return event.valueStart < 0 ? undefined : [event.valueStart - quotes, event.valueEnd + quotes];
  }
  if (!('start' in event) || !/[[{]/.test(text.charAt(event.start))) return undefined;
  let depth = 0;
  for (const { 0: token, index } of text.slice(event.start).matchAll(/"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|[[\]{}\n]/g)) {
    if (token === '\n') break;
    if (token === '[' || token === '{') depth++;
    else if ((token === ']' || token === '}') && --depth === 0) return [event.start, event.start + index + 1];
  }
  return undefined;
}
