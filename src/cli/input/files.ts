import { isUtf8 } from 'node:buffer';
import fs from 'node:fs';
import { YamlFile } from '../../protocol/yaml-file.js';
import { wrapError } from '../../support/thrown.js';
import type { Context, Option } from '../command.js';

export const FROM_FILE: Option = {
  value: 'FILE',
  replacesLastArgument: true,
  summary: 'Read the last argument from a file, less one final newline; - is standard input',
};

/** A command's arguments, with the one that `--from-file` stands for. */
export async function argsWithFile({ args, flags }: Context): Promise<string[]> {
  const file = flags.text('from-file');
  if (file === undefined) return args;
  const name = file === '-' ? 'Standard input' : file;
  const bytes = await readInput(file);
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
  return nonEmptyYaml(file === '-' ? '<stdin>' : file, await readInput(file));
}

export function nonEmptyYaml(name: string, content: Buffer | string): YamlFile {
  const yaml = new YamlFile(name, Buffer.from(content));
  if (yaml.documents.length === 0) throw new Error(`${name} is empty, or holds only comments.`);
  return yaml;
}
