// Says what may be meant by an option that the command does not have.
import { nearest } from '../../support/nearest.js';
import { GLOBAL_OPTIONS, type UnknownOption } from '../arguments.js';
import type { Command } from '../command.js';
import { COMMANDS } from '../commands/index.js';
import { OPTION_SYNONYMS } from './synonyms.js';

const MOST_COMMANDS_NAMED = 4;

export function describeUnknownOption({ name, word }: UnknownOption, command: Command | undefined): string {
  const known = Object.keys({ ...command?.options, ...GLOBAL_OPTIONS });
  // With one dash, as in `-json`, a long option reads as several short ones.
  const bare = word.replace(/^-+|=.*/gs, '');
  const owners = commandsWith(name, command);
  const meant =
    OPTION_SYNONYMS.get(bare)?.find((option) => known.includes(option.split(' ')[0] as string)) ??
    (owners.length > 0 ? known.find((option) => option === `${bare}s`) : closest(bare, known));
  const lead = command ? `${command.name} has no option` : 'There is no global option';
  if (meant) return `${lead} ${word.replace(/=.*/s, '')}. Did you mean --${meant}?`;
  if (owners.length === 0) return `${lead} ${name}. Put -- before a value that starts with a dash.`;
  const named = owners.slice(0, MOST_COMMANDS_NAMED).map((owner) => `"${owner.name}"`);
  const list = new Intl.ListFormat('en-GB').format(owners.length > named.length ? [...named, 'others'] : named);
  return `${lead} ${name}. It ${command ? 'belongs to' : 'goes after the name of'} ${list}.`;
}

/** The option that `word` misspells or cuts short. A letter or two would be close to too many. */
function closest(word: string, options: string[]): string | undefined {
  return word.length > 2 ? (options.find((option) => option.startsWith(word)) ?? nearest(word, options)) : undefined;
}

/** Those of the command's own group, if any has the option. Elsewhere a single letter means something else. */
function commandsWith(option: string, command: Command | undefined): Command[] {
  const all = COMMANDS.filter(({ options = {} }) =>
    Object.entries(options).some(
      ([long, { short, isSpecialCase }]) => !isSpecialCase && (option === `--${long}` || option === `-${short}`),
    ),
  );
  if (!command) return all;
  const siblings = all.filter(({ name }) => name.split(' ')[0] === command.name.split(' ')[0]);
  // Someone who is making a commit is pointed to the other ways of making one.
  const commits = siblings.filter(({ options }) => options?.['dry-run'] && command.options?.['dry-run']);
  if (commits.length > 0) return commits;
  return siblings.length > 0 || !option.startsWith('--') ? siblings : all;
}
