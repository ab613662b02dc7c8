import type { Command, Context } from '../command.js';
import { usageError } from '../exit.js';
import { byName, DEFAULT_PREFIX, findNamed, type Lookup, recordsIn } from '../server/lookups.js';
import type { Server } from '../server/server.js';
import { setRecords } from './set.js';

export const debug: Command[] = [
  {
    name: 'server debug enable',
    summary: 'Turn debug logging on',
    details: 'It sets diags.debug.enabled, which the service must have declared under proxy.config or its own prefix.',
    options: {
      tags: { short: 't', value: 'PATTERN', summary: 'The tags to log; by default TS_DEBUG_TAGS' },
      append: { short: 'a', summary: 'Add the tags to those already set' },
      client_ip: { short: 'c', value: 'ADDRESS', summary: 'Log only for this client' },
    },
    example: '--tags cache --append',
    run: enableDebug,
  },
  {
    name: 'server debug disable',
    summary: 'Turn debug logging off',
    example: '--service shop',
    run: async (context) => setRecords(context, [[await debugRecord(context.server, 'enabled'), '0']]),
  },
];

async function enableDebug(context: Context): Promise<void> {
  const { flags, server } = context;
  let tags = flags.text('tags') ?? process.env.TS_DEBUG_TAGS;
  if (flags.has('append')) {
    if (!tags) throw usageError('--append needs --tags.');
    const [current] = await findNamed(server, 'records', [await debugRecord(server, 'tags')]);
    if (current?.current_value) tags = `${current.current_value}|${tags}`;
  }
  const address = flags.text('client_ip');
  const values = { tags, client_ip: address, enabled: address ? '2' : '1' };
  const settings: [string, string][] = [];
  for (const [key, value] of Object.entries(values)) if (value) settings.push([await debugRecord(server, key), value]);
  await setRecords(context, settings);
}

/** Traffic Server's name, unless the service has the record only under its own prefix. */
async function debugRecord(server: Server, key: string): Promise<string> {
  const name = `diags.debug.${key}`;
  const usual = DEFAULT_PREFIX + name;
  const lookup = await server.tryUntraced<Lookup>('admin_lookup_records', byName('records', [usual, name]));
  return recordsIn(lookup ?? {})[0]?.record_name ?? usual;
}
