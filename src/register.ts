// `node --import sockctl/register app.js`. Preloads are inherited, so this loads no more until it knows it is in an app.
import fs from 'node:fs';
import { isMainThread } from 'node:worker_threads';
import { PRELOAD } from './support/preload.js';
import { messageOf, orUndefined } from './support/thrown.js';

/** The packages whose commands start an app in another process. pm2 runs the app inside its ProcessContainer. */
const LAUNCHERS =
  'npm|pnpm|yarn|corepack|tsx|ts-node-dev|nodemon|pm2(?!/lib/ProcessContainer)|cross-env|dotenv-cli|concurrently|npm-run-all2?|@nestjs/cli';
const NOT_AN_APP = new RegExp(
  `/(node_modules|nodejs)/(${LAUNCHERS})/|/((npm|npx)-cli|p?npm|yarn(-\\d[^/]*)?|dist/sockctl)\\.c?js$`,
);

function isApp(): boolean {
  const script = orUndefined(() => fs.realpathSync(process.argv[1] ?? '')) ?? process.argv[1] ?? '';
  const isWatcher = process.execArgv.some((flag) => /^--watch(-path)?(=|$)/.test(flag));
  return isMainThread && !NOT_AN_APP.test(script) && !(isWatcher && !process.env.WATCH_REPORT_DEPENDENCIES);
}

function giveUp(error: unknown): void {
  // A preload has a variable where a plane has this option.
  const trust = /add (.*) to trustedFolders \(.*?\)/;
  const [reason] = messageOf(error).replace(trust, 'set SOCKCTL_REGISTER_TRUST to $1').split('\n');
  orUndefined(() => fs.writeSync(2, `sockctl/register cannot listen, and the app runs on. ${reason}\n`));
}

if (!(PRELOAD in globalThis) && isApp()) {
  Object.defineProperty(globalThis, PRELOAD, { value: {} });
  try {
    (require('./preload/index.js') as typeof import('./preload/index.js')).listen().catch(giveUp);
  } catch (error) {
    giveUp(error);
  }
}
