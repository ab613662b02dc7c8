/** The message of whatever was thrown. It never throws itself, whatever it is given. */
export function messageOf(thrown: unknown): string {
  try {
    return String(thrown instanceof Error ? thrown.message : thrown);
  } catch {
    return 'a value that cannot be printed was thrown';
  }
}

/** The code of a system error, such as `ENOENT`. */
export function codeOf(thrown: unknown): string | undefined {
  return (thrown as NodeJS.ErrnoException | undefined)?.code;
}

/** An error that says what was being done when `cause` was thrown. */
export function wrapError(doing: string, cause: unknown): Error {
  return new Error(`${doing}: ${messageOf(cause)}`, { cause });
}
