import fs from 'node:fs/promises';
import path from 'node:path';
import { ManagedFolder } from '../managed-folder.js';
import type { Discovery } from './preset.js';

/** A comment, a quoted string, punctuation, or a word, in which `#` and `}` are ordinary and `${` opens no block. */
const TOKEN = /#.*|"(?:\\[\s\S]|[^"\\])*"|'(?:\\[\s\S]|[^'\\])*'|[;{}]|(?:\\[\s\S]|\$\{|[^\s;{\\])+/g;

export interface NginxConfig extends Required<Pick<Discovery, 'files' | 'notes'>> {
  /** The directives outside any block, each as its name and arguments. */
  top: string[][];
  /** Every file that was read, but the main one. */
  included: string[];
}

/** Reads a config and what it includes. What nginx would refuse is left for nginx to find. */
export async function readNginxConfig(config: string): Promise<NginxConfig> {
  const found: NginxConfig = { top: [], files: [], notes: [], included: [] };
  const include = async (pattern: string, depth: number): Promise<void> => {
    for (const file of await expand(path.resolve(path.dirname(config), pattern), found)) {
      if (file === config || found.included.includes(file)) continue;
      found.included.push(file);
      await read(file, depth);
    }
  };
  const read = async (file: string, outer: number): Promise<void> => {
    const text = await fs.readFile(file, 'utf8').catch(() => void found.notes.push(`${file} cannot be read.`));
    let depth = outer;
    let words: string[] = [];
    for (const [token] of text?.matchAll(TOKEN) ?? []) {
      if (token.startsWith('#')) continue;
      if (!/^[;{}]$/.test(token)) {
        words.push((/^["']/.test(token) ? token.slice(1, -1) : token).replace(/\\(["'\\])/g, '$1'));
        continue;
      }
      if (token !== ';') depth += token === '{' ? 1 : -1;
      else if (words[0] === 'include' && words[1]) await include(words[1], depth);
      else if (depth === 0) found.top.push(words);
      words = [];
    }
  };
  await read(config, 0);
  return found;
}

/** The files that an include names. One with a wildcard is a folder to manage. */
async function expand(pattern: string, { files, notes }: NginxConfig): Promise<string[]> {
  if (!/[*?[]/.test(pattern)) {
    files.push({ path: pattern });
    return [pattern];
  }
  const folder = { path: path.dirname(pattern), folder: true, match: path.basename(pattern) };
  const clashes = files.some((other) => other.path === folder.path && other.match !== folder.match);
  try {
    if (/[*?].*\/|\[/.test(pattern) || clashes) throw new Error('A managed folder has one path and one match.');
    const names = await new ManagedFolder('included', folder).list();
    files.push(folder);
    return names.map((name) => path.join(folder.path, path.basename(name)));
  } catch {
    notes.push(`${pattern} is not managed, since it cannot be listed as one folder with one match.`);
    return [];
  }
}
