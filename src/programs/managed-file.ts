import fs from 'node:fs';
import path from 'node:path';
import { type Content, linkTo } from '../config/commit/contents.js';
import { decodeFile, TextError } from '../protocol/text.js';
import { refuseEmptyPaths, refuseUnknownKeys } from '../support/options.js';
import { wrapError } from '../support/thrown.js';
import { accountId } from '../system/accounts.js';
import type { FileAccess } from '../system/file-access.js';
import { ifPresent } from '../system/staged-file.js';
import { COMMAND_OPTIONS, LANGUAGES, type Language, type ManagedFileOptions } from './options.js';

const OPTIONS = [
  'path',
  'template',
  'language',
  'program',
  'folder',
  'match',
  'secret',
  'mode',
  'owner',
  'group',
  ...COMMAND_OPTIONS,
];

/** One file of another program's, as it was declared. */
export class ManagedFile {
  readonly path: string;
  readonly templatePath: string | undefined;
  readonly language: Language | undefined;
  readonly isSecret: boolean;
  readonly access: FileAccess;

  /** @throws TypeError */
  constructor(
    readonly name: string,
    options: ManagedFileOptions,
    readonly isInFolder = false,
  ) {
    const owner = `The managed file ${name}`;
    if (!isInFolder && (!/^[\w-]+$/.test(name) || name === 'records')) {
      throw new TypeError(`${owner}: a name is letters, digits, _ and -, and is not "records".`);
    }
    refuseUnknownKeys(owner, options, OPTIONS);
    if (typeof options.path !== 'string' || options.path === '') throw new TypeError(`${owner} needs a path.`);
    refuseEmptyPaths(owner, { template: options.template });
    this.path = path.resolve(options.path);
    this.templatePath = options.template && path.resolve(options.template);
    this.language = languageFrom(owner, options.language);
    this.isSecret = options.secret ?? false;
    this.access = {
      mode: options.mode === undefined ? undefined : modeFrom(owner, options.mode),
      uid: options.owner === undefined ? undefined : accountId('user', options.owner),
      gid: options.group === undefined ? undefined : accountId('group', options.group),
    };
  }

  /** Where the path leads, as it is written, if it is a link. */
  link(): Promise<string | undefined> {
    return fs.promises.readlink(this.path).catch(() => undefined);
  }

  /** In a folder, a link is read as a link, so that an edit of its target is no change to it. */
  async read(): Promise<Content> {
    const link = this.isInFolder && (await this.link());
    if (link) return linkTo(link);
    try {
      // Opening a FIFO would wait for ever.
      if ((await ifPresent(fs.promises.stat(this.path)))?.isFile() === false) throw new Error('it is no regular file.');
      return (await ifPresent(fs.promises.readFile(this.path))) ?? null;
    } catch (error) {
      throw wrapError(`Cannot read ${this.path}`, error);
    }
  }

  readTemplate(): string | undefined {
    const file = this.templatePath;
    if (file === undefined) return undefined;
    try {
      return decodeFile(fs.readFileSync(file));
    } catch (error) {
      throw error instanceof TextError
        ? new Error(error.inFile(file))
        : wrapError(`Cannot read the template ${file}`, error);
    }
  }

  /** A sentence on how the mode or owner on disk differs from what was declared, if it does. */
  async accessMismatch(): Promise<string | undefined> {
    const { mode, uid, gid } = this.access;
    const stats = (mode ?? uid ?? gid) === undefined ? undefined : await ifPresent(fs.promises.stat(this.path));
    if (!stats || (this.isInFolder && (await this.link()))) return undefined;
    const octal = (bits: number): string => bits.toString(8).padStart(4, '0');
    const rows = [
      ['mode', octal(stats.mode & 0o7777), mode === undefined ? mode : octal(mode)],
      ['owner', stats.uid, uid],
      ['group', stats.gid, gid],
    ].filter(([, found, wanted]) => wanted !== undefined && found !== wanted);
    return (
      rows.map(([what, found, wanted]) => `Its ${what} is ${found} and should be ${wanted}.`).join(' ') || undefined
    );
  }
}

export function languageFrom(owner: string, given: Language | undefined): Language | undefined {
  if (given === undefined || LANGUAGES.includes(given)) return given;
  throw new TypeError(`${owner}: language is one of ${LANGUAGES.join(', ')}.`);
}

function modeFrom(owner: string, given: number | string): number {
  const digits = typeof given === 'string' ? /^(?:0o?)?([0-7]{3})$/.exec(given)?.[1] : undefined;
  const mode = digits === undefined ? given : Number.parseInt(digits, 8);
  if (typeof mode === 'number' && Number.isInteger(mode) && mode >= 0 && mode <= 0o777) return mode;
  throw new TypeError(`${owner}: mode must be three octal digits, such as "0640".`);
}
