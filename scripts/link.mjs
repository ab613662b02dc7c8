// The part of the build that makes the library start fast: the modules that every plane loads move into one file.
// Each leaves a line in its place that leads there, for the features that load later.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { build } from 'rolldown';
import { PACKAGE, withoutCopies } from './bundle.mjs';

export const LINKED = 'dist/src/linked.js';
/** In the compiler's output, these run when their module does. Any other `require` is for first use. */
const IMPORT = /^const \w+ = (?:\w+\()?require\("(\.[^"]+)"\)/gm;

const builtOf = (source) => path.join('dist', path.relative('.', source)).replace(/\.ts$/, '.js');
const sourceOf = (built) => path.resolve(path.relative('dist', built)).replace(/\.js$/, '.ts');
const specifier = (from, to) => path.relative(path.dirname(from), to).replace(/^(?!\.)/, './');

function withImports(entries) {
  const files = new Set(entries);
  for (const file of files)
    for (const [, name] of fs.readFileSync(file, 'utf8').matchAll(IMPORT))
      files.add(path.join(path.dirname(file), name));
  return files;
}

/** Links `entries` and all that they import, but for `apart` and all that it imports. */
export async function link(entries, apart) {
  const left = withImports([apart]);
  const files = [...withImports(entries)].filter((file) => !left.has(file));
  const require = createRequire(path.resolve('package.json'));
  const table = files.map((file, at) => {
    const names = Object.keys(require(`./${file}`));
    return `import * as m${at} from ${JSON.stringify(sourceOf(file))};
      modules[${JSON.stringify(file)}] = () => ({ ${names.map((name) => `${name}: m${at}.${name}`)} });`;
  });

  await build({
    input: 'modules',
    platform: 'node',
    plugins: [
      withoutCopies,
      {
        name: 'link',
        load: (id) => (id === 'modules' ? `export const modules = {};\n${table.join('\n')}` : null),
        resolveId(name, importer, { kind }) {
          if (!importer || path.isAbsolute(name)) return name;
          if (PACKAGE.test(name)) return false;
          const file = builtOf(path.resolve(path.dirname(importer), name));
          if (kind === 'import-statement' && files.includes(file)) return sourceOf(file);
          return { id: specifier(LINKED, file), external: true };
        },
      },
    ],
    makeAbsoluteExternalsRelative: false,
    output: { file: LINKED, format: 'cjs', strict: true, dynamicImportInCjs: false, comments: false },
  });
  for (const file of files)
    fs.writeFileSync(
      file,
      `module.exports = require("${specifier(file, LINKED)}").modules[${JSON.stringify(file)}]();\n`,
    );
}
