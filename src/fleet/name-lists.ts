const MOST_LISTED = 10;

/** The first few names, and how many more there are. */
export function listed(names: readonly string[]): string {
  const more = names.length - MOST_LISTED;
  return names.slice(0, MOST_LISTED).join(', ') + (more > 0 ? ` and ${more} more` : '');
}

/** A line for each reason, with the members that gave it. */
export function byReason(reasons: Iterable<readonly [member: string, reason: string]>, list = listed): string[] {
  const members = new Map<string, string[]>();
  for (const [member, reason] of reasons) members.set(reason, [...(members.get(reason) ?? []), member]);
  return [...members].map(([reason, names]) => `${list(names)}: ${reason}`);
}
