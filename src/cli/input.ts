import { isUtf8 } from 'node:buffer';
import fs from 'node:fs';
import { YamlFile } from '../protocol/yaml-file.js';
import { wrapError } from '../support/thrown.js';
import type { Context, Option } from './command.js';

export const FROM_FILE: Option = {
  value: 'FILE',
  replacesLastArgument: true,
  summary: 'Read the last argument from a file, less one final newline; - is standard input',
};

/** A command's arguments, with the one that `--from-file` stands for. */
export async function argsWithFile({ args, flags }: Context): Promise<string[]> {
  const file = flags.text('from-file');
  if (file === undefined) return args;
  const [name, bytes] = [file === '-' ? 'Standard input' : file, await readInput(file)];
  if (!isUtf8(bytes)) throw new Error(`${name} is not UTF-8 text.`);
  const text = new TextDecoder().decode(bytes).replace(/\r?\n$/, '');
  // More often than not, the command that should have printed the value has failed.
  if (text === '') throw new Error(`${name} is empty. For an empty value, give "" as the argument.`);
  return [...args, text];
}

/** The bytes of a file, or of standard input for `-`. */
export async function readInput(file: string): Promise<Buffer> {
  try {
    return file === '-' ? Buffer.concat(await process.stdin.toArray()) : fs.readFileSync(file);
  } catch (error) {
    throw wrapError(`Cannot read ${file}`, error);
  }
}

/** A file that must hold something, since an empty one is more often a failed redirect than a wish. */
export async function readYamlInput(file: string): Promise<YamlFile> {
  return filledYaml(file === '-' ? '<stdin>' : file, await readInput(file));
}

export function filledYaml(name: string, content: Buffer | string): YamlFile {
  const yaml = new YamlFile(name, Buffer.from(content));
  if (yaml.documents.length === 0) throw new Error(`${name} is empty, or holds only comments.`);
  return yaml;
}

/** Asks at the terminal. Anything but a yes is a no, and so is the end of input. */
export async function agrees(question: string): Promise<boolean> {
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
