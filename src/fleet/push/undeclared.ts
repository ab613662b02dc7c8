// The names in a push that only other members declare. Those members are asked about them before any value is in etcd.
import { digestOf } from '../../config/commit/contents.js';
import { FILE_PREFIX } from '../../config/commit/history.js';
import type { Ports } from '../../core/ports.js';
import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import { forEachLeaf } from '../../protocol/records-document.js';
import type { FleetChange } from '../api.js';
import { type DeclaredName, MOST_DECLARED } from '../formats.js';

/** By the name that the push gives. A file's has its prefix. */
export type DeclaredElsewhere = ReadonlyMap<string, Omit<DeclaredName, 'digest'>>;

/** Empty unless the change is to go where it is declared. */
export function undeclaredIn(change: FleetChange, { records, commits }: Ports): string[] {
  if (!('whereDeclared' in change && change.whereDeclared)) return [];
  const names = [...(change.reset ?? [])];
  const given = change.records ?? {};
  if (Symbol.iterator in given) for (const [name] of given) names.push(name);
  else forEachLeaf(given, records.isCollection, (name) => names.push(name));
  const files = Object.keys({ ...change.files, ...change.templates }).filter((name) => !commits.files.find(name));
  return [
    ...names.filter((name) => !(records.find(name) ?? records.findElsewhere(name))),
    ...files.map((name) => FILE_PREFIX + name),
  ];
}

/**
 * Any start of a name may be a map, and the rest a key in it. Such a key may be secret, so only digests are sent.
 *
 * @param ask gives the answers of all members
 */
export async function findDeclared(
  names: string[],
  ask: (digests: string[]) => Promise<DeclaredName[]>,
): Promise<DeclaredElsewhere> {
  const starts = names.flatMap((name) => name.split('.').map((_, at, words) => words.slice(0, at + 1).join('.')));
  const byDigest = new Map(starts.map((name) => [digestOf(name), name]));
  const found = new Map<string, DeclaredName>();
  for (const answer of names.length > 0 ? await ask([...byDigest.keys()]) : []) {
    const name = byDigest.get(answer.digest);
    if (name !== undefined && !found.get(name)?.is_secret) found.set(name, answer);
  }
  if (found.size < MOST_DECLARED) return found;
  const message = `A push can have at most ${MOST_DECLARED - 1} names that this member does not declare. Split it, or push from a member that declares them.`;
  throw new ExecutionError(ProblemCode.ValueRefused, message);
}
