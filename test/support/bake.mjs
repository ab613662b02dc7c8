import { expect } from 'vitest';
import { recordsText } from './follow.mjs';
import { start, whenServing } from './processes.mjs';
import { BIN, fixture, tempFolder } from './project.mjs';
import { call } from './wire.mjs';

export const FOLLOWING = { follow: true, recordsFile: 'records.yaml', bake: '10m' };

/** A folder for fixtures/baking-host.mjs, and ways to ask whichever process serves there. */
export function bakery(options = {}, folder = tempFolder()) {
  const socket = folder.at('admin.sock');
  const ask = async (method, params) => (await call(socket, method, params)).result;
  const status = async () => (await ask('get_server_status')).data;
  const write = (records) => folder.write('records.yaml', recordsText(records));
  if (options.follow) write({ size: 20 });
  return {
    folder,
    ask,
    status,
    write,
    async start(more) {
      const env = { OPTIONS: JSON.stringify({ ...options, ...more }) };
      const started = start([process.execPath, fixture('baking-host.mjs')], { cwd: folder.root, env });
      return whenServing(started, options.shared ? `${socket}.${started.child.pid}` : socket);
    },
    sockctl: (line, env) =>
      start([process.execPath, BIN, '--socket', socket, ...line.split(' ')], { cwd: folder.root, env }),
    values: async () => (await ask('admin_config_export')).records,
    size: async () => (await ask('admin_config_export')).records['shop.size'],
    latest: async () => (await ask('admin_config_history')).versions[0],
    kinds: async () => (await status()).problem_details.map(({ kind }) => kind),
    baking: (version) => expect.poll(async () => (await status()).bake?.version).toBe(version),
  };
}
