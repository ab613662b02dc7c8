// Finds the commands that may be meant by words that name none.
import { nearest } from '../../support/nearest.js';
import { wordsAfter } from '../arguments.js';
import { COMMANDS } from '../commands/index.js';
import { COMMAND_SYNONYMS, NUMBERED_SYNONYMS, SUPERVISOR_WORDS } from './synonyms.js';

const NAMES = COMMANDS.map(({ name }) => name);
/** Every command, group and synonym, as its words. */
const PHRASES = [...NAMES, ...COMMAND_SYNONYMS.keys()].map((phrase) => phrase.split(' '));

/**
 * The command lines that `words` may stand for, the likeliest first.
 *
 * @param path the group that they follow
 */
export function guessCommands(path: string[], words: string[]): string[][] {
  const [first = '', second = '', ...rest] = words;
  // In `list hosts` and `add user`, the verb comes before the group.
  const groups = resolveExactly(path, [second]).filter((line) => wordsAfter(line, COMMANDS).length > 0);
  const swapped = groups.flatMap((group) => resolveExactly(group, [first, ...rest]));
  return swapped.length > 0 ? swapped : resolve(path, words);
}

/** Whether the words ask to stop or restart the service, spelt right or not. */
export function isForSupervisor(words: string[]): boolean {
  const verb = words.find((word) => !['server', 'service', 'daemon'].includes(word)) ?? '';
  return SUPERVISOR_WORDS.includes(nearest(verb, [...PHRASES.flat(), ...SUPERVISOR_WORDS]) ?? '');
}

function resolve(path: string[], words: string[]): string[][] {
  const [word, ...rest] = words;
  if (word === undefined || word.startsWith('-') || NAMES.includes(path.join(' '))) return [[...path, ...words]];
  if (word === 'help') return [[...path, ...rest, '--help']];
  const exact = resolveExactly(path, words);
  if (exact.length > 0) return exact;
  const corrected = correct(path, word);
  if (corrected) return resolveExactly(path, [corrected, ...rest]);
  // Only the name of a setting or a metric has dots.
  if (!word.includes('.') || !['config', 'metric'].includes(path.join(' '))) return [];
  const hasValue = path[0] === 'config' && /^[^-]/.test(rest[0] ?? '');
  return [[...path, hasValue ? 'set' : 'get', ...words]];
}

/** The first word must be spelt right, though it may be a synonym or belong to another group. */
function resolveExactly(path: string[], [word = '', ...rest]: string[]): string[][] {
  const here = [...path, word];
  if (wordsAfter(path, COMMANDS).includes(word)) return resolve(here, rest);
  const hasNumber = rest.some((one) => /\d/.test(one));
  const meant = (hasNumber && NUMBERED_SYNONYMS.get(here.join(' '))) || COMMAND_SYNONYMS.get(here.join(' '));
  if (meant) return resolve([], [...meant.split(' '), ...rest]);
  const groups = groupsWith(word);
  // Within a group, a word that several others have says nothing of which is meant.
  return path.length > 0 && groups.length > 1 ? [] : groups.flatMap((group) => resolveExactly(group, [word, ...rest]));
}

/** The groups that have a command or a synonym of this name, those with a command first. */
function groupsWith(word: string): string[][] {
  const groups = PHRASES.filter((phrase) => phrase[1] === word).map(([group]) => group as string);
  return [...new Set(groups)].map((group) => [group]);
}

/** The word that is misspelt or cut short: a command's if one is close, and otherwise a synonym or another group's. */
function correct(path: string[], word: string): string | undefined {
  const below = PHRASES.filter((phrase) => path.every((one, at) => phrase[at] === one));
  const synonyms = below.flatMap((phrase) => phrase[path.length] ?? []);
  const elsewhere = path.length === 0 ? PHRASES.flatMap((phrase) => phrase[1] ?? []) : [];
  const known = [...wordsAfter(path, COMMANDS), ...synonyms, ...elsewhere];
  return (word.length > 2 ? known.find((one) => one.startsWith(word)) : undefined) ?? nearest(word, known);
}
