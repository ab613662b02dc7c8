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

/**
 * What the CLI imports but a script's lookup does not run if it goes well, and V8 would still parse at each start.
 * No other module of the entry may use these as it loads, and a test holds `config get` to one file.
 */
const SELDOM_RUN = [
  /src\/cli\/(errors|exit|interrupt|output\/(format|holds|records|records-tree)|server\/(processes|services))\.ts$/,
  /src\/client\/(errors|job-watcher)\.ts$/,
  /src\/protocol\/(errors|json-comments|limits|lookalikes|text|yaml-\w+)\.ts$/,
  /src\/support\/(bundling|load|nearest|printable|thrown)\.ts$/,
  /src\/system\/(orphans|permission-refusals|preload-sockets|process-sockets|reading|run-root|service-registry)\.ts$/,
];

/** Has the entry load their chunk, and that of the bundler's own helpers, when it first uses something of it. */
const onFirstUse = {
  name: 'on-first-use',
  renderChunk: (code, { isEntry }) =>
    isEntry
      ? code.replace(
          /require\("[^"]*\/(?:seldom-run|rolldown-runtime)\.js"\)/g,
          'new Proxy({}, { get: (_, name) => $&[name] })',
        )
      : null,
};

/** Writes all that `entry` imports to dist/`file`, and what it reaches only by `import()` to dist/`folder`. */
export function bundle(entry, file, folder, output = {}) {
  return build({
    input: entry,
    platform: 'node',
    external: [PACKAGE, LIBRARY],
    preserveEntrySignatures: false,
    plugins: [withoutCopies, onFirstUse],
    output: {
      dir: 'dist',
      format: 'cjs',
      strict: true,
      entryFileNames: file,
      chunkFileNames: `${folder}/[name].js`,
      paths: (id) => (LIBRARY.test(id) ? `./src/${LIBRARY.exec(id)[0]}` : id),
      dynamicImportInCjs: false,
      comments: false,
      ...output,
    },
  });
}

export function bundleCli() {
  return bundle('./src/cli/main.ts', 'sockctl.js', 'cli', {
    banner: ({ isEntry }) => (isEntry ? '#!/usr/bin/env node' : ''),
    codeSplitting: {
      includeDependenciesRecursively: false,
      groups: [
        { name: 'seldom-run', tags: ['$initial'], test: (id) => SELDOM_RUN.some((modules) => modules.test(id)) },
        // Without this group, whatever the entry shares with the first would become a file of its own.
        { name: 'main', tags: ['$initial'] },
      ],
    },
  });
}
