export const EXIT = { done: 0, no: 1, failed: 2, usage: 64, tryAgain: 75 } as const;

/** An error with its own exit code. Any other error exits with 2. */
export class ExitError extends Error {
  constructor(
    readonly code: number,
    message: string,
  ) {
    super(message);
  }
}

export function usageError(message: string): ExitError {
  return new ExitError(EXIT.usage, message);
}
