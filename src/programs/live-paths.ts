import path from 'node:path';
import { isSameContent } from '../config/commit/contents.js';
import type { FileChange } from './file-change.js';
import type { FileState } from './file-state.js';
import type { Program } from './program.js';

const PATH_END = /[\s"';,]/;
const WILDCARD = /[*?[]/;

/**
 * If one managed file names another by an absolute path, a check of `{dir}` leaves the staged copy and reads the old
 * file. This gives a note for each such case. It is only a note, since we cannot parse the files to be sure.
 */
export async function livePathNotes(program: Program, states: FileState[], changes: FileChange[]): Promise<string[]> {
  const { dir } = program;
  const changing = changes.filter(({ options }) => !isSameContent(options.before, options.content));
  if (program.checks !== 'dir' || dir === undefined || program.rewritePath || changing.length === 0) return [];
  const notes: string[] = [];
  for (const { file } of states) {
    const others = changing.filter((change) => change.file !== file);
    if (others.length === 0) continue;
    const own = changes.find((change) => change.file === file);
    const content = own ? own.options.content : await file.read().catch(() => null);
    if (!content?.includes(dir)) continue;
    const paths = pathsUnder(dir, content.toString());
    const missed = others.filter((other) => paths.some((named) => leadsTo(named, other.file.path)));
    if (missed.length === 0) continue;
    notes.push(
      `${program.name}: its check may have seen the old ${missed.map((other) => other.file.name).join(', ')}, since ` +
        `${file.name} has an absolute path into ${dir}. Make that path relative, or leave {dir} out of the check.`,
    );
  }
  return notes;
}

function pathsUnder(dir: string, text: string): string[] {
  return text
    .split('\n')
    .filter((line) => !line.trimStart().startsWith('#'))
    .flatMap((line) => line.split(dir).slice(1))
    .map((rest) => dir + rest.split(PATH_END, 1)[0]);
}

function leadsTo(named: string, target: string): boolean {
  const wildcard = named.search(WILDCARD);
  if (wildcard >= 0) return target.startsWith(named.slice(0, wildcard));
  return target === named || target.startsWith(path.join(named, path.sep));
}
