import fs from 'node:fs/promises';
import { codeOf, wrapError } from '../../support/thrown.js';
import type { Command } from '../command.js';

const FILE = 'sockctl.yaml';
const SOCKET = 'run/admin.sock';

export const init: Command = {
  name: 'init',
  summary: `Write a ${FILE} that manages a program's config`,
  details: 'It reads the config and what that includes. It changes nothing else, and overwrites no file.',
  isLocal: true,
  args: 'PRESET',
  completes: ['nginx', 'haproxy', 'postgresql'],
  options: { from: { value: 'FILE', summary: "The program's main config file; by default, Debian's" } },
  example: 'nginx --from /etc/nginx/nginx.conf',
  async run({ args: [preset = ''], flags, out, err }) {
    const { firstConfig } = await import('../../programs/presets/init.js');
    const { text, names, notes } = await firstConfig(preset, flags.text('from'), SOCKET);
    await fs.writeFile(FILE, text, { flag: 'wx' }).catch((error) => {
      if (codeOf(error) !== 'EEXIST') throw wrapError(`Cannot write ${FILE}`, error);
      throw new Error(`${FILE} is here already, and is left as it is. Move it away, or run this in another folder.`);
    });
    err.warn(...notes);
    out.line(`Wrote ${FILE}, which manages ${names.join(', ')}. Next:`);
    out.line(`  sockctl serve --config ${FILE} 2> sockctl.log &`);
    out.line(`  export SOCKCTL_SOCKET="$PWD/${SOCKET}" && sockctl server wait`);
    out.line('  sockctl config edit --file main');
  },
};
