import type { ManagedFileOptions, ProgramOptions } from '../options.js';

/** What sockctl knows of one program. All paths are absolute. */
export interface Preset {
  /** Where Debian keeps the main file, if that is one place. */
  usualConfig?: string;
  /**
   * The keys that a user would otherwise write. `dir` and `rewritePath` are the main file's folder unless given here.
   * The program and its files may be absent, as in an offline check, so only a command may rely on them.
   *
   * @param staged the main file as `check` is to name it, under `{dir}`
   * @param given the keys that the user wrote, which win over these
   */
  options(config: string, staged: string, given: ProgramOptions): ProgramOptions;
  /** For `sockctl init`: reads the main file and what it includes, and changes nothing. */
  discover(config: string): Promise<Discovery>;
}

export interface Discovery {
  /** What is to be managed beside the main file. Init names each, and leaves out any that is outside `dir`. */
  files: Pick<ManagedFileOptions, 'path' | 'folder' | 'match' | 'secret'>[];
  /** Further keys for the program, as the daemon's config spells them. */
  keys?: { dir?: string; [key: string]: unknown };
  /** What the operator should be told. */
  notes?: string[];
}
