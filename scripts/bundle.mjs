// The part of the build that makes the CLI and the dedicated thread start fast: Node loads one file sooner than many.
import { build } from 'rolldown';

/** The CLI runs the daemon and an offline plane from the library's own files, which plugins use too. */
const LIBRARY = /(daemon\/serve|offline\/index)\.js$/;
export const PACKAGE = /^[^./]/;

/** For each import of one of Node's modules, the bundler would copy every export, which adds up to milliseconds. */
export const withoutCopies = {
  name: 'without-copies',
  renderChunk: (code) =>
    code.replace(/^(node_[\w$]+) = [\w$.]*__toESM\(\1(?:, 1)?\);$/gm, '$1 = { __proto__: $1, default: $1 };'),
};

/** Writes all that `entry` imports to dist/`file`, and what it reaches only by `import()` to dist/`folder`. */
export function bundle(entry, file, folder, banner = '') {
  return build({
    input: entry,
    platform: 'node',
    external: [PACKAGE, LIBRARY],
    preserveEntrySignatures: false,
    plugins: [withoutCopies],
    output: {
      dir: 'dist',
      format: 'cjs',
      strict: true,
      entryFileNames: file,
      chunkFileNames: `${folder}/[name].js`,
      paths: (id) => (LIBRARY.test(id) ? `./src/${LIBRARY.exec(id)[0]}` : id),
      dynamicImportInCjs: false,
      comments: false,
      banner: ({ isEntry }) => (isEntry ? banner : ''),
    },
  });
}
