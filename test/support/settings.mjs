import fs from 'node:fs';
import { run, startDaemon } from './processes.mjs';
import { BIN } from './project.mjs';

const SERVER = {
  type: 'object',
  required: ['host'],
  properties: { host: { type: 'string' }, port: { type: 'integer' } },
};

const RECORDS = {
  'shop.motto': { type: 'string', default: 'fresh' },
  'shop.size': { type: 'int', default: 10, max: 500 },
  'shop.size_limit': { type: 'int', default: 1 },
  'shop.key': { type: 'string', default: 'first-secret', secret: true },
  'shop.timeout': { type: 'duration', default: '30s', env: 'SHOP_TIMEOUT' },
  'shop.origins': { type: 'list', default: ['a', 'b'], items: { type: 'string' } },
  'shop.servers': { type: 'list', default: [], items: SERVER },
  'shop.limits': { type: 'map', default: { acme: 1 }, items: { type: 'integer' } },
};

/** A daemon with a record of most types, and ways to run `sockctl config` on it. */
export async function startShop(options) {
  const daemon = await startDaemon({ record_definitions: RECORDS }, options);
  fs.symlinkSync(BIN, daemon.folder.at('sockctl'));
  const env = { PATH: `${daemon.folder.root}:${process.env.PATH}`, SOCKCTL_SOCKET: daemon.socket, NO_COLOR: '1' };
  return {
    ...daemon,
    config: (line, more) => daemon.cli(['config', ...line.split(' ')], more),
    onTerminal: async (line, stdin) =>
      (await run(['script', '-qec', `sockctl config ${line}`, '/dev/null'], { env, stdin })).stdout,
  };
}
