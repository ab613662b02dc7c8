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

// The CLI is one file, so that it starts fast. It loads the daemon, and with it the library, only for `serve`.
const { build } = await import('esbuild');
const daemonOutsideBundle = {
  name: 'daemon',
  setup: (bundler) =>
    bundler.onResolve({ filter: /\/daemon\/serve\.js$/ }, () => ({ path: './src/daemon/serve.js', external: true })),
};
const topOutsideBundle = {
  name: 'top',
  setup: (bundler) =>
    bundler.onResolve({ filter: /\/top\/run\.js$/ }, () => ({ path: './src/top.js', external: true })),
};

/** Node loads one file much sooner than many. Packages stay outside, and so are loaded only if they are used. */
async function bundle(entry, outfile, options) {
  const { outputFiles } = await build({
    entryPoints: [entry],
    bundle: true,
    platform: 'node',
    target: 'node20',
    packages: 'external',
    supported: { 'dynamic-import': false },
    write: false,
    ...options,
  });
  // For each import of one of Node's modules, esbuild would copy every export, which adds up to milliseconds.
  const copy = /\b__toESM\((require\("node:[\w/]+"\))\)/g;
  fs.writeFileSync(outfile, outputFiles[0].text.replace(copy, '({ __proto__: $1, default: $1 })'));
}

await bundle('src/cli/main.ts', 'dist/sockctl.js', { banner: { js: '#!/usr/bin/env node' }, plugins: [daemonOutsideBundle] });
fs.chmodSync('dist/sockctl.js', 0o755);
fs.rmSync('dist/src/cli', { recursive: true });

const { prepareForBundlers } = await import('./prepare-for-bundlers.mjs');
await prepareForBundlers();

// A host waits for the dedicated thread to start, so that is one file too.
await bundle('src/thread.ts', 'dist/src/thread.js');
