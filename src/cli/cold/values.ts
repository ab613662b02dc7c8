// Turns the value of `config set --cold` into YAML that every reader takes alike.
import { readCommaList } from '../../protocol/comma-list.js';
import { TextError } from '../../protocol/text.js';
import { NO_SPACE_AFTER_COLON, readYaml } from '../../protocol/yaml-reader.js';
import { writeFlow, writeScalar } from '../../protocol/yaml-writer.js';
import { didYouMean } from '../../support/nearest.js';
import { exactNumberFrom, isMap, numberFrom, scalarFrom } from '../../support/values.js';
import { usageError } from '../exit.js';

const TYPES = {
  int: /^(?:i|int|integer)$/i,
  float: /^(?:f|float)$/i,
  str: /^(?:s|str|string)$/i,
  list: /^list$/i,
  map: /^map$/i,
};
const EXAMPLES = { list: '[a, b]', map: '{a: 1, b: 2}' };

/**
 * Brackets alone make no list of a value, since `[a-z]` may be meant for a string, and the server reads a list from
 * text too.
 *
 * @param type what `--type` was given
 * @param held what the file has under the name now
 */
export function yamlFor(value: string, type: string | undefined, held: unknown): string {
  if (type === undefined) {
    if (Array.isArray(held)) return collection(value, 'list') ?? refuse('The file has a list there, so', 'list');
    return (isMap(held) ? collection(value, 'map') : undefined) ?? scalar(value);
  }
  const [name] = Object.entries(TYPES).find(([, spellings]) => spellings.test(type)) ?? [];
  if (!name) throw usageError(`--type must be int, float, str, list or map.${didYouMean(type, Object.keys(TYPES))}`);
  const items = name === 'list' && readCommaList(value);
  if (items) return writeFlow(items);
  if (name === 'list' || name === 'map') return collection(value, name) ?? refuse(`With --type ${name},`, name);
  if (name === 'str') return `!!str ${scalar(value)}`;
  // Other readers know no suffix, and refuse a tagged number that has one.
  const [, digits = '', suffix = ''] = /^(.*?)([KMGT]?)$/s.exec(value) ?? [];
  const number = (numberFrom(digits) ?? Number.NaN) * 1024 ** (suffix ? 'KMGT'.indexOf(suffix) + 1 : 0);
  if (!Number.isFinite(number)) throw usageError(`With --type ${type}, the value must be a number.`);
  if (name === 'float') return `!!float ${suffix ? number : value}`;
  if (Number.isSafeInteger(number) && exactNumberFrom(digits) !== undefined) return `!!int ${number}`;
  throw usageError(`With --type ${type}, the value must be a whole number within ±${Number.MAX_SAFE_INTEGER}.`);
}

/** A number goes without quotes only if it prints back as it was typed, or other readers would make 1.1 of `1.10`. */
function scalar(value: string): string {
  const isExact = /^-?[\d.]+$/.test(value) && typeof scalarFrom(value) === 'number';
  return isExact || /^(?:true|false|\d+[KMGT])$/.test(value) ? value : writeScalar(value);
}

function collection(value: string, type: 'list' | 'map'): string | undefined {
  try {
    const [data, second] = readYaml(value);
    return second === undefined && (type === 'list' ? Array.isArray(data) : isMap(data)) ? writeFlow(data) : undefined;
  } catch (error) {
    if (error instanceof TextError && error.reason === NO_SPACE_AFTER_COLON) throw usageError(error.message);
    return undefined;
  }
}

function refuse(lead: string, type: 'list' | 'map'): never {
  throw usageError(`${lead} the value must be a ${type} in JSON or YAML, such as ${EXAMPLES[type]}.`);
}
