// One entry of a list or a map. The server makes the change, so that two operators never lose each other's entry.
import { isMap } from '../../support/values.js';
import type { Command } from '../command.js';
import { argsWithFile, FROM_FILE } from '../input/files.js';
import { allOf, findNamed } from '../server/lookups.js';
import type { Server } from '../server/server.js';
import { runCommit } from './bake.js';
import { BAKE, COMMIT_OPTIONS } from './commit-options.js';

const options = { ...COMMIT_OPTIONS, bake: BAKE, 'from-file': FROM_FILE };

export const entries: Command[] = [
  {
    name: 'config add',
    summary: 'Add an item to a list, or put one in a map under KEY',
    args: 'RECORD [KEY] ITEM',
    options: {
      ...options,
      for: { value: 'TIME', summary: 'End this entry after this time, and leave the others', isSpecialCase: true },
    },
    example: 'shop.limits acme 250',
    completes: 'collections',
    async run(context) {
      const [record_name, ...rest] = await argsWithFile(context);
      await runCommit(context, 'admin_config_add', { record_name, key: rest.at(-2), item: rest.at(-1) });
    },
  },
  {
    name: 'config remove',
    summary: 'Remove an item from a list, or a key from a map',
    args: 'RECORD ENTRY',
    options,
    example: 'shop.limits acme',
    completes: 'collections',
    completesSecond: 'entries',
    async run(context) {
      const [record_name, entry] = await argsWithFile(context);
      await runCommit(context, 'admin_config_remove', { record_name, entry });
    },
  },
];

export async function collectionNames(server: Server): Promise<string[]> {
  const records = await allOf(server, 'records');
  return records
    .filter(({ value_type }) => value_type === 'list' || value_type === 'map')
    .map((one) => one.record_name);
}

/** A map's keys, or those of a list's items that are one word. */
export async function entryNames(server: Server, [name = '']: string[]): Promise<string[]> {
  const [record] = await findNamed(server, 'records', [name]);
  const value: unknown = JSON.parse(record?.current_value ?? 'null');
  if (Array.isArray(value)) return value.filter((item) => typeof item !== 'object').map(String);
  return isMap(value) ? Object.keys(value) : [];
}
