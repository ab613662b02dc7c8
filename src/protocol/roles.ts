/** What a method asks of its caller. */
export type Access = 'read' | 'write' | 'owner';

/** What a caller is granted: a level, or method names in which `*` stands for any text. */
export type Role = 'read' | 'write' | readonly string[];

/** Root and the server's own user hold `owner` on a Unix socket. It cannot be granted. */
export type HeldRole = Role | 'owner';

/** The protocol's own methods may ask for less: `any` is any role at all, and `none` is no role. */
export type Need = Access | 'any' | 'none';

export function allows(roles: readonly HeldRole[], name: string, need: Need): boolean {
  if (need === 'none') return true;
  for (const role of roles) {
    if (role === 'owner' || need === 'any') return true;
    if (need === 'owner') continue;
    if (role === 'write' || role === need) return true;
    if (typeof role !== 'string' && role.some((pattern) => matchesName(pattern, name))) return true;
  }
  return false;
}

export function isRole(value: unknown): value is Role {
  if (!Array.isArray(value)) return value === 'read' || value === 'write';
  return value.length > 0 && value.every((pattern) => typeof pattern === 'string' && pattern !== '');
}

/** Matches a whole name against a pattern in which `*` stands for any text. It never backtracks. */
export function matchesName(pattern: string, name: string): boolean {
  const [head = '', ...pieces] = pattern.split('*');
  const tail = pieces.pop();
  if (tail === undefined) return name === head;
  if (!name.startsWith(head)) return false;
  let from = head.length;
  for (const piece of pieces) {
    const at = name.indexOf(piece, from);
    if (at < 0) return false;
    from = at + piece.length;
  }
  return name.length - tail.length >= from && name.endsWith(tail);
}
