// Builds dist/, installing the dependencies first if this is a fresh clone.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
// Whatever the tools print goes to stderr, since `npm pack --json` runs this too.
function run(command, ...args) {
  const { status, error } = spawnSync(command, args, { stdio: ['ignore', 2, 2] });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

if (!fs.existsSync('node_modules/.bin/tsc')) {
  run('npm', 'ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund', '--global=false', '--dry-run=false');
}

fs.rmSync('dist', { recursive: true, force: true });
run('node_modules/.bin/tsc');

const { rewriteAllLoads, writeWorkerSource } = await import('./prepare-for-bundlers.mjs');
const { LINKED, link } = await import('./link.mjs');
fs.rmSync('dist/src/cli', { recursive: true });
await writeWorkerSource();
// The entry point stays apart, so that it can start the dedicated thread before the rest has loaded.
await link(['dist/src/plane/plane.js', 'dist/src/thread/index.js', 'dist/handlers/index.js'], 'dist/src/index.js');
rewriteAllLoads();

// The tests of 61d652f, which must pass on later builds, load this module by the path that it had then.
fs.mkdirSync('dist/src/config/programs/templates', { recursive: true });
fs.writeFileSync(
  'dist/src/config/programs/templates/template.js',
  "module.exports = require('../../../programs/templates/template.js');\n",
);

const { bundle, bundleCli } = await import('./bundle.mjs');
await bundle('./src/thread.ts', 'src/thread.js', 'thread');
await bundleCli();
fs.chmodSync('dist/sockctl.js', 0o755);

const { lighten } = await import('./lighten.mjs');
for (const file of [LINKED, 'dist/src/thread.js', 'dist/sockctl.js']) lighten(file);
