import fs from 'node:fs';
import { YamlFile } from '../protocol/yaml-file.js';
import { failure } from '../support/thrown.js';

/** The bytes of a file, or of standard input for `-`. */
export async function readInput(file: string): Promise<Buffer> {
  try {
    return file === '-' ? Buffer.concat(await process.stdin.toArray()) : fs.readFileSync(file);
  } catch (error) {
    throw failure(`Cannot read ${file}`, error);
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
