/** Asks at the terminal. Anything but a yes is a no, and so is the end of input. */
export async function askYesOrNo(question: string): Promise<boolean> {
  const { createInterface } = await import('node:readline');
  const reader = createInterface({ input: process.stdin, terminal: false });
  process.stderr.write(`${question} [y/N] `);
  try {
    for await (const line of reader) return /^y(?:es)?$/i.test(line.trim());
    return false;
  } finally {
    reader.close();
  }
}

/** The first line of standard input. A terminal is prompted, and shows nothing of what is typed. */
export async function readSecret(prompt: string): Promise<string> {
  const { createInterface } = await import('node:readline');
  const terminal = process.stdin.isTTY ?? false;
  const reader = createInterface({ input: process.stdin, terminal });
  if (terminal) process.stderr.write(prompt);
  try {
    for await (const line of reader) return line;
    throw new Error('No password was given on standard input.');
  } finally {
    reader.close();
    if (terminal) process.stderr.write('\n');
  }
}
