import type { Command, Context } from '../command.js';
import { usageError } from '../exit.js';
import { findNamed } from '../server/lookups.js';
import { setRecords } from './set.js';

const DEBUG = 'proxy.config.diags.debug';

export const debug: Command[] = [
  {
    name: 'server debug enable',
    summary: 'Turn debug logging on',
    details: 'It sets proxy.config.diags.debug.enabled, which the service must have declared.',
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
    run: (context) => setRecords(context, [[`${DEBUG}.enabled`, '0']]),
  },
];

async function enableDebug(context: Context): Promise<void> {
  const { flags } = context;
  let tags = flags.text('tags') ?? process.env.TS_DEBUG_TAGS;
  if (flags.has('append')) {
    if (!tags) throw usageError('--append needs --tags.');
    const [current] = await findNamed(context.server, 'records', [`${DEBUG}.tags`]);
    if (current?.current_value) tags = `${current.current_value}|${tags}`;
  }
  const address = flags.text('client_ip');
  const values = { tags, client_ip: address, enabled: address ? '2' : '1' };
  await setRecords(
    context,
    Object.entries(values).flatMap(([name, value]): [string, string][] => (value ? [[`${DEBUG}.${name}`, value]] : [])),
  );
}
