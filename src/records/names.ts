interface Named<T> {
  readonly prefix: string;
  readonly entries: ReadonlyMap<string, T>;
  /** By the name that each had before. */
  readonly renamed: ReadonlyMap<string, T>;
}

/** Finds a record by its full name or by its name under the prefix, or else by the name that it had before. */
export function findByName<T>(name: string, { entries, renamed, prefix }: Named<T>): T | undefined {
  const found = entries.get(name);
  if (found) return found;
  const full = `${prefix}.${name}`;
  return entries.get(full) ?? renamed.get(name) ?? renamed.get(full);
}
