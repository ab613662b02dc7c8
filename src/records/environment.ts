import fs from 'node:fs';
import path from 'node:path';
import { decodeFile } from '../protocol/text.js';
import { wrapError } from '../support/thrown.js';

interface Found {
  variable: string;
  text: string;
  /** Left out for a pipe or a device, which can be read only once. */
  file?: string | undefined;
}

/**
 * What a variable holds, or else the file that `NAME_FILE` names.
 *
 * @throws an error that names the record and the variable
 */
export function readEnvironment(record: string, name: string): Found | undefined {
  if (typeof name !== 'string' || !/^[A-Za-z_]\w*$/.test(name)) {
    throw new TypeError(`${record}: env must be the name of a variable, such as SHOP_TIMEOUT.`);
  }
  const variable = `${name}_FILE`;
  const text = process.env[name];
  const file = process.env[variable];
  if (!file) return text === undefined ? undefined : { variable: name, text };
  if (text) throw new Error(`${record}: both ${name} and ${variable} are set. Unset one.`);
  try {
    return { variable, text: readValueFile(file), file: fs.statSync(file).isFile() ? path.resolve(file) : undefined };
  } catch (error) {
    throw wrapError(`${record}: cannot read the file that ${variable} names`, error);
  }
}

/** The file's text, less one final newline. */
export function readValueFile(file: string): string {
  return decodeFile(fs.readFileSync(file)).replace(/\r?\n$/, '');
}
