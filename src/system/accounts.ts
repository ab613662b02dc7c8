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
