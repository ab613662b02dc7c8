import type { Result } from '../../methods.js';
import { nameOfWho } from '../../protocol/call.js';
import { toTheSecond } from './format.js';

type Hold = NonNullable<Result<'get_server_status'>['data']['holds']>[number];

export function heldName({ name, kind }: Hold): string {
  return kind === 'all' ? 'everything' : name;
}

/** What follows the word "held". */
export function heldBy({ who, until, reason }: Hold): string {
  return `by ${nameOfWho(who)}${until ? ` until ${toTheSecond(until)}` : ''}${reason ? `: ${reason}` : ''}`;
}

/** What follows the name of a record that is temporary, or has an entry that is. */
export function untilText({ entry, until }: { entry?: string | undefined; until: string }): string {
  return `${entry === undefined ? '' : `entry ${entry} `}until ${until}`;
}
