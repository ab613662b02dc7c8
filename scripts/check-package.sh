#!/bin/bash
# Installs the package outside the checkout, packed and from git, and runs the main job with each.
# Then bundles a service on the packed one with webpack and ncc. The tests do that with esbuild.
set -euo pipefail
cd "$(dirname "$0")/.."
checkout=$PWD
work=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null || true; rm -rf "$work"' EXIT

tarball=$work/$(npm pack --silent --pack-destination "$work")
npx publint --strict "$tarball"
npx attw --quiet "$tarball"

for source in "$tarball" "git+file://$checkout"; do
  cd "$(mktemp -d -p "$work")"
  echo '{"private": true}' > package.json
  npm install --no-audit --no-fund "$source" @types/node@20 zod@4 typebox@1 @sinclair/typebox@0.34
  test -f node_modules/sockctl/examples/nginx/reload.sh
  cp "$checkout"/test/fixtures/{consumer,schemas,typed-host,typed-client}.mts .
  cp consumer.mts consumer.cts
  "$checkout/node_modules/.bin/tsc" --strict --exactOptionalPropertyTypes --noUncheckedIndexedAccess \
    --module node16 --target es2022 consumer.mts consumer.cts schemas.mts typed-client.mts
  node consumer.mjs
  node consumer.cjs
  node schemas.mjs
  SOCKCTL_REGISTER_SOCKET=app.sock timeout 60 node --import sockctl/register -e \
    "child_process.exec('node_modules/.bin/sockctl --socket app.sock server wait', (error) => assert.ifError(error))"

  export SOCKCTL_SOCKET=$PWD/admin.sock
  node_modules/.bin/sockctl serve &
  node_modules/.bin/sockctl server wait
  node_modules/.bin/sockctl config set diags.level warn
  printf 'jsonrpc: 2.0\nid: 1\nmethod: admin_config_export\n...\n' |
    socat -t 10 - "UNIX-CONNECT:$SOCKCTL_SOCKET" | grep 'diags.level: warn'
  kill $!
  wait $!
done

cd "$(mktemp -d -p "$work")"
echo '{"private": true}' > package.json
npm install --no-audit --no-fund "$tarball" webpack@5 @vercel/ncc@0.45
cp "$checkout/test/fixtures/bundled-host.mjs" .
node -e "require('webpack')(
  { mode: 'production', target: 'node', entry: './bundled-host.mjs', output: { path: '$work/webpack' } },
  (error, stats) => { if (error || stats.hasErrors()) throw error ?? new Error(stats.toString('errors-only')); })"
node_modules/.bin/ncc build bundled-host.mjs --quiet --out "$work/ncc"
(cd "$work/webpack" && node main.js)
(cd "$work/ncc" && node index.mjs)
