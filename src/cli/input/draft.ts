import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { printable } from '../../support/printable.js';
import { wrapError } from '../../support/thrown.js';

const NOTICE = '#> ';
/** What an editor may have put first, and then the lines of a notice. It is matched against bytes. */
const TOP = /^(?:\xef\xbb\xbf)?(?:#> .*\r?\n)*/;

/** A private file for a person to edit, with a notice at its top that is no part of what they typed. */
export class Draft {
  readonly path: string;

  constructor(text: string, notice: string[], name = 'config.yaml') {
    this.path = path.join(fs.mkdtempSync(path.join(os.tmpdir(), 'sockctl-edit-')), name);
    this.#write(notice, Buffer.from(text));
  }

  /** All below the notice. */
  get body(): Buffer {
    return this.#read().body;
  }

  /** Opens `$VISUAL` or `$EDITOR`, which may be a command with arguments, and waits for it. */
  async edit(): Promise<void> {
    const editor = process.env.VISUAL || process.env.EDITOR || (process.stdin.isTTY ? 'vi' : undefined);
    if (!editor) throw new Error('There is no terminal, and neither VISUAL nor EDITOR names an editor.');
    const { spawn } = await import('node:child_process');
    // Ctrl-C is meant for the editor, though the terminal sends it to this process too.
    const ignore = (): void => {};
    process.on('SIGINT', ignore);
    try {
      const script = `trap : INT; ${editor} "$@"`;
      const [code, signal] = await once(
        spawn('/bin/sh', ['-c', script, 'sh', this.path], { stdio: 'inherit' }),
        'exit',
      );
      if (code !== 0) throw new Error(`it ended with ${signal ?? `exit code ${code}`}.`);
    } catch (error) {
      throw wrapError(`The editor (${editor}) failed`, error);
    } finally {
      process.off('SIGINT', ignore);
    }
  }

  /** Replaces the notice. A line that starts with a place in this file gets the place that it has afterwards. */
  setNotice(lines: string[]): void {
    const { noticeLines, body } = this.#read();
    const moved = (line: string): string => {
      const [, row, rest] =
        (line.startsWith(this.path) && /^:(\d+)(?::\d+)?(:.*)$/s.exec(line.slice(this.path.length))) || [];
      return row ? `line ${Number(row) - noticeLines + lines.length}${rest}` : line;
    };
    this.#write(lines.map(moved), body);
  }

  discard(): void {
    fs.rmSync(path.dirname(this.path), { recursive: true, force: true });
  }

  #read(): { noticeLines: number; body: Buffer } {
    const bytes = fs.existsSync(this.path) ? fs.readFileSync(this.path) : Buffer.alloc(0);
    const [top = ''] = TOP.exec(bytes.toString('latin1')) ?? [];
    return { noticeLines: top.split('\n').length - 1, body: bytes.subarray(top.length) };
  }

  /** By a rename, so that a full disk costs nothing that was typed. */
  #write(notice: string[], body: Buffer): void {
    const top = notice.map((line) => `${NOTICE}${printable(line)}\n`).join('');
    fs.writeFileSync(`${this.path}.new`, Buffer.concat([Buffer.from(top), body]), { mode: 0o600 });
    fs.renameSync(`${this.path}.new`, this.path);
  }
}
