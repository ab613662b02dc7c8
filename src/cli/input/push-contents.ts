// Reads what stands under `files:` or `templates:` in a push file.
import { isUtf8 } from 'node:buffer';
import fs from 'node:fs';
import path from 'node:path';
import type { Setting } from '../../protocol/records-document.js';
import type { YamlFile } from '../../protocol/yaml-file.js';
import type { Source } from '../../protocol/yaml-reader.js';
import { didYouMean } from '../../support/nearest.js';
import { messageOf } from '../../support/thrown.js';
import { isMap } from '../../support/values.js';

/** A managed file's content on the wire. Null stands for no file. */
export type Content = string | { base64: string } | null;

const KEYS = ['from', 'base64'];
const FORMS = 'Give text, {from: PATH}, {base64: DATA}, or null to remove the file.';

/** What is wrong with one file's content, and the key in it that is wrong, if one is. */
class ContentError extends Error {
  constructor(
    message: string,
    readonly key?: string,
  ) {
    super(message);
  }
}

/**
 * The content of each file by its name, where later documents win. No problem quotes content, which may be secret.
 *
 * @param folder what `from` is relative to
 */
export function readContents(
  file: YamlFile,
  folder: string,
  key: 'files' | 'templates',
): { files: Map<string, Setting>; problems: string[] } {
  const files = new Map<string, Setting>();
  const problems: string[] = [];
  for (const document of file.documents.filter(isMap)) {
    const section = document[key] ?? {};
    if (!isMap(section)) {
      const source = file.sourceOf(document, key);
      problems.push(file.problemAt(source, `${key} must be a map of names, with a space after each colon.`));
      continue;
    }
    for (const [name, written] of Object.entries(section)) {
      const source = file.sourceOf(section, name);
      try {
        const value = key === 'templates' && written === null ? null : contentOf(written, source, folder);
        if (key === 'templates' && typeof value !== 'string')
          throw new ContentError('a template is text, or {from: PATH} of a file in UTF-8.');
        files.set(name, { value, source });
      } catch (error) {
        if (!(error instanceof ContentError)) throw error;
        const keys = error.key === undefined ? [name] : [name, error.key];
        problems.push(file.problemAt(file.sourceAt(section, keys), `${name}: ${error.message}`));
      }
    }
  }
  return { files, problems };
}

/** A number or a boolean is taken as text, since the reader makes one only of what prints back as it was typed. */
function contentOf(written: unknown, source: Source | undefined, folder: string): Content {
  if (written === null && isBlank(source)) {
    throw new ContentError('it has no value. Write null to remove the file, or "" to empty it.');
  }
  if (written === null) return null;
  if (Array.isArray(written)) throw new ContentError(`a list is not a file's content. ${FORMS}`);
  if (!isMap(written)) return String(written);
  const keys = Object.keys(written);
  const unknown = keys.find((key) => !KEYS.includes(key));
  if (unknown !== undefined) {
    const hint = didYouMean(unknown, KEYS) || ` ${FORMS} Text of several lines starts with "|".`;
    // Text that has lost its "|" reads as a map, so the key could be part of a secret.
    throw new ContentError(`this key is unknown.${hint}`, unknown);
  }
  const [key, other] = keys;
  if (key === undefined) throw new ContentError(`an empty map is not a file's content. ${FORMS}`);
  if (other !== undefined) throw new ContentError('give from or base64, and not both.', other);
  const value = written[key];
  if (typeof value === 'object') throw new ContentError(`${key} needs ${key === 'from' ? 'a path' : 'text'}.`, key);
  return key === 'from' ? readFrom(path.resolve(folder, String(value))) : checkedBase64(String(value));
}

/** Whether nothing at all follows the key, which YAML takes for null too. */
function isBlank(source: Source | undefined): boolean {
  const event = source?.value;
  return event !== undefined && 'valueStart' in event && event.tagStart < 0 && event.valueEnd <= event.valueStart;
}

export function contentOfBytes(bytes: Buffer): Content {
  return isUtf8(bytes) && !bytes.includes(0) ? bytes.toString() : { base64: bytes.toString('base64') };
}

function readFrom(file: string): Content {
  try {
    return contentOfBytes(fs.readFileSync(file));
  } catch (error) {
    throw new ContentError(`cannot read ${file}: ${messageOf(error)}`, 'from');
  }
}

/** Node's decoder skips what it does not know, so only data that encodes back to itself is whole. */
function checkedBase64(text: string): Content {
  const given = text.replace(/\s/g, '');
  const base64 = Buffer.from(given, 'base64').toString('base64');
  if (given === base64) return { base64 };
  throw new ContentError(
    'this is not base64, which is groups of four of A-Z, a-z, 0-9, + and /, padded with =.',
    'base64',
  );
}
