// The part of the build that lets dist/ work inside a host's bundle.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { build } from 'esbuild';

const THREAD = path.resolve(import.meta.dirname, '../dist/src/thread');

export function rewriteAllLoads() {
  for (const folder of ['dist/src', 'dist/handlers']) {
    for (const name of fs.readdirSync(folder, { recursive: true })) {
      if (name.endsWith('.js') && !name.endsWith('worker-source.js')) rewriteLoads(path.join(folder, name));
    }
  }
}

/** Stores the thread's entry point and all that it imports as one string, which any bundler carries unchanged. */
export async function writeWorkerSource() {
  const { WORKER_ENTRY } = createRequire(import.meta.url)(path.join(THREAD, 'spawn.js'));
  const { outputFiles, metafile } = await build({
    entryPoints: [path.join(THREAD, WORKER_ENTRY)],
    bundle: true,
    platform: 'node',
    target: 'node20',
    // The thread starts no other, even if it comes to import the module that does.
    external: ['./worker-source.js', 'bufferutil', 'utf-8-validate'],
    supported: { 'dynamic-import': false },
    minify: true,
    keepNames: true,
    metafile: true,
    write: false,
  });
  fs.writeFileSync(path.join(THREAD, 'worker-source.js'), `module.exports = ${JSON.stringify(outputFiles[0].text)};\n`);
  fs.writeFileSync(path.join(THREAD, 'worker-source.licenses.txt'), licensesOf(Object.keys(metafile.inputs)));
}

function licensesOf(files) {
  const packages = new Set(files.flatMap((file) => file.match(/^.*node_modules\/(?:@[^/]+\/)?[^/]+/) ?? []));
  const notices = [...packages].sort().map((folder) => {
    const read = (name) => fs.readFileSync(path.join(folder, name), 'utf8');
    const { name, version, license } = JSON.parse(read('package.json'));
    const texts = fs.readdirSync(folder).filter((file) => /^licen[cs]e/i.test(file));
    return [`${name} ${version} (${license})`, ...texts.map(read)].join('\n\n');
  });
  return notices.join('\n\n');
}

function rewriteLoads(file) {
  fs.writeFileSync(file, avoidRequiringBuiltIns(avoidImportingOurOwn(fs.readFileSync(file, 'utf8'))));
}

/** Node remembers for good that an `import()` has failed, while a `require` is tried again. */
function avoidImportingOurOwn(code) {
  return code.replace(/\bimport\((["']\.[\w./-]+["'])\)/g, 'Promise.resolve().then(() => require($1))');
}

/** In an ES module that esbuild made, `require` of a built-in throws. Node 21 to 22.2 have no other way. */
function avoidRequiringBuiltIns(code) {
  const call = /\brequire\((["']node:[\w/]+["'])\)/g;
  return code.replace(call, '(process.getBuiltinModule?.($1) ?? require($1))');
}
