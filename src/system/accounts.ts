import os from 'node:os';
import { promisify } from 'node:util';
import { orUndefined } from '../support/thrown.js';
import { libc, whyNoLibc } from './libc.js';

/** The number of a user or a group, which is given by its name or its number. */
export function accountId(kind: 'user' | 'group', name: string | number): number {
  if (/^\d+$/.test(String(name))) return Number(name);
  if (!libc())
    throw new Error(`Looking up the ${kind} ${name} needs the optional package koffi. Give its number.${whyNoLibc()}`);
  const id = libc()?.[`${kind}Id`](String(name));
  if (id === undefined) throw new Error(`There is no ${kind} ${name} on this machine.`);
  return id;
}

/** What goes before a command, and into its environment, so that it runs as a user. Nothing if we are that user. */
export async function asUser(user: string, signal: AbortSignal): Promise<{ prefix?: string[]; env?: object }> {
  const self = orUndefined(() => os.userInfo().username);
  if (user === self || user === String(process.geteuid?.())) return {};
  const { execFile } = await import('node:child_process');
  const { stdout } = await promisify(execFile)('getent', ['passwd', '--', user], { signal }).catch((error) => {
    throw error.code === 2 ? new Error(`There is no user ${user} on this machine.`) : error;
  });
  const [name, , uid, gid, , home] = stdout.split(':');
  // Node's own uid option would drop the user's other groups.
  const prefix = ['setpriv', `--reuid=${uid}`, `--regid=${gid}`, '--init-groups', '--'];
  if (process.geteuid?.() !== 0) throw new Error(`Only root can run a command as the user ${user}.`);
  return { prefix, env: { HOME: home, USER: name, LOGNAME: name } };
}
