import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import type { ManagedFileOptions, ProgramOptions, ProgramsOptions } from '../programs/options.js';
import { withPreset } from '../programs/presets/index.js';
import { orUndefined } from '../support/thrown.js';

/** A template may print more where a check vets it, so a skipped check gives way to one that passes. */
const PASSING_CHECK = [process.execPath, '--version'];

/** The check runs as ourselves, since no other user can read the private folder. With no state, nothing is drift. */
function checkOnly<T extends ProgramOptions>(options: T): T {
  return {
    ...options,
    apply: undefined,
    verify: undefined,
    needsRestart: undefined,
    user: undefined,
    onDrift: undefined,
  };
}

/** A private folder that stands for `/`, and goes when the process ends. */
export class Staging {
  readonly #root = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'sockctl-offline-')));
  /** The live folders that a check is to see a copy of. */
  readonly #checkedDirs = new Set<string>();

  constructor(private readonly warn: (note: string) => void) {
    process.once('exit', () => fs.rmSync(this.#root, { recursive: true, force: true }));
  }

  /** The same programs and files inside the folder, with no owner or group, and no command but check. */
  relocate({ programs = {}, managedFiles = {} }: ProgramsOptions): ProgramsOptions {
    const ofProgram = (name: string, given: ProgramOptions): ProgramOptions => {
      const { dir, ...rest } = withPreset(name, given);
      const kept = checkOnly(rest);
      if (this.#skips(name, rest, '{dir}')) return { ...kept, check: [...PASSING_CHECK, '{dir}'], dir: this.#root };
      if (!dir) return kept;
      if (rest.check) this.#checkedDirs.add(dir);
      // A check may name the folder outright too, as in `nginx -p run`.
      const check = (rest.check as readonly string[] | undefined)?.map((word, at, words) => {
        const isPath = word.includes('/') || words[at - 1]?.startsWith('-');
        return isPath && path.resolve(rest.cwd ?? '', word) === dir ? this.#root + dir : word;
      });
      return { ...kept, dir: this.#root + dir, ...(check && { check }) };
    };
    const ofFile = (name: string, file: ManagedFileOptions): ManagedFileOptions => {
      const { owner: _owner, group: _group, ...kept } = checkOnly(file);
      const placeholder = file.folder ? '{dir}' : '{file}';
      return {
        ...kept,
        path: this.#root + file.path,
        ...(this.#skips(name, file, placeholder) && { check: [...PASSING_CHECK, placeholder] }),
      };
    };
    const mapped = <T>(all: Record<string, T>, change: (name: string, one: T) => T): Record<string, T> =>
      Object.fromEntries(Object.entries(all).map(([name, one]) => [name, change(name, one)]));
    return { programs: mapped(programs, ofProgram), managedFiles: mapped(managedFiles, ofFile) };
  }

  /** Lays out what a service would have on disk before the push. */
  fill(renderings: Iterable<{ path: string; content: Buffer; mode: number | undefined }>): void {
    for (const dir of this.#checkedDirs) this.#copy(dir, [this.#root]);
    for (const { path: file, content, mode } of renderings) {
      fs.mkdirSync(path.dirname(file), { recursive: true });
      fs.writeFileSync(file, content);
      if (mode !== undefined) fs.chmodSync(file, mode);
    }
  }

  withLivePaths(text: string): string {
    return text.replaceAll(this.#root, '');
  }

  #skips(name: string, { check, cwd = '.' }: ProgramOptions, placeholder: string): boolean {
    if (!check) return false;
    if (typeof check === 'function') {
      this.warn(`${name}: its check is skipped, since it may need the live program.`);
      return true;
    }
    const [program = ''] = check;
    const folders = program.includes('/') ? ['.'] : (process.env.PATH ?? '').split(path.delimiter);
    const isHere =
      program.includes(placeholder) || folders.some((one) => fs.existsSync(path.resolve(cwd, one, program)));
    const usesCopy = check.some((word) => word.includes(placeholder));
    if (isHere && usesCopy) return false;
    const why = usesCopy ? `${program} is not installed here` : `it has no ${placeholder}, and so reads the live files`;
    this.warn(`${name}: its check is skipped, since ${why}.`);
    return true;
  }

  /** The path by which a checked folder holds a file, if one does. */
  #checkedPathOf(real: string): string | undefined {
    for (const dir of this.#checkedDirs) {
      const rest = orUndefined(() => path.relative(fs.realpathSync(dir), real));
      if (rest && !rest.startsWith('../')) return path.join(dir, rest);
    }
    return undefined;
  }

  /** Copies what can be read, and what a link leads to unless that is copied too, so that no write leaves the folder. */
  #copy(live: string, above: string[]): void {
    orUndefined(() => {
      const real = fs.realpathSync(live);
      const stats = fs.statSync(real);
      const inside = stats.isFile() && this.#checkedPathOf(real);
      if (inside && inside !== live) return fs.symlinkSync(this.#root + inside, this.#root + live);
      if (stats.isFile()) fs.writeFileSync(this.#root + live, fs.readFileSync(real), { mode: stats.mode | 0o600 });
      if (!stats.isDirectory() || above.includes(real)) return;
      fs.mkdirSync(this.#root + live, { recursive: true });
      for (const name of fs.readdirSync(real)) this.#copy(path.join(live, name), [...above, real]);
    });
  }
}
