import type { Command, Context } from '../command.js';
import { usageError } from '../exit.js';
import { byName, DEFAULT_PREFIX, findNamed, type RecordInfo, recordsIn } from '../server/lookups.js';
import type { Server } from '../server/server.js';
import { setRecords } from './set.js';

const GROUP = 'diags.debug.';
/** Traffic Server's name comes first, and so wins over the one under the service's own prefix. */
const NAMES = ['tags', 'client_ip', 'enabled'].flatMap((key) => [DEFAULT_PREFIX + GROUP + key, GROUP + key]);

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
    run: async (context) => setDebug(context, await lookUpDebug(context.server), { enabled: '0' }),
  },
];

async function enableDebug(context: Context): Promise<void> {
  const { flags, server } = context;
  let tags = flags.text('tags') ?? process.env.TS_DEBUG_TAGS;
  const appends = flags.has('append');
  if (appends && !tags) throw usageError('--append needs --tags.');
  // Tags that cannot be read must not be replaced.
  const found = appends ? await findNamed(server, 'records', NAMES) : await lookUpDebug(server);
  const current = recordFor('tags', found)?.current_value;
  if (appends && current) tags = `${current}|${tags}`;
  const address = flags.text('client_ip');
  await setDebug(context, found, { tags, client_ip: address, enabled: address ? '2' : '1' });
}

async function lookUpDebug(server: Server): Promise<RecordInfo[]> {
  return recordsIn((await server.tryUntraced('admin_lookup_records', byName('records', NAMES))) ?? {});
}

function recordFor(key: string, found: RecordInfo[]): RecordInfo | undefined {
  return found.find(({ record_name }) => record_name.endsWith(GROUP + key));
}

function setDebug(context: Context, found: RecordInfo[], values: Record<string, string | undefined>): Promise<void> {
  const nameOf = (key: string): string => recordFor(key, found)?.record_name ?? DEFAULT_PREFIX + GROUP + key;
  return setRecords(
    context,
    Object.entries(values).flatMap(([key, value]): [string, string][] => (value ? [[nameOf(key), value]] : [])),
  );
}
