import path from 'node:path';
import { runningServices } from '../../system/service-registry.js';
import type { Context } from '../command.js';

/**
 * For a command that sees one process, where `--pid` reaches several: an app's children of the same name and, with
 * `all`, those that share the socket.
 */
export function warnOfOtherProcesses({ flags, server, err }: Context, kinds: 'children' | 'all'): void {
  const services = flags.has('pid') ? [] : runningServices();
  const own = services.find(({ socket }) => socket === path.resolve(server.socket));
  if (!own || (!own.preloaded && kinds === 'children')) return;
  const children = services.filter((one) => own.preloaded && one.preloaded === 'child' && one.name === own.name);
  const pids = [...new Set([own, ...children].flatMap((service) => service.pids))];
  if (pids.length > 1) err.warn(`This is one process of ${pids.length}. Choose with --pid: ${pids.join(', ')}.`);
}
