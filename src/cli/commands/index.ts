import type { Command } from '../command.js';
import { auth } from './auth.js';
import { completion } from './completion.js';
import { config } from './config.js';
import { entries } from './entries.js';
import { files } from './files.js';
import { fleet } from './fleet.js';
import { history } from './history.js';
import { holds } from './holds.js';
import { host } from './host.js';
import { init } from './init.js';
import { job } from './job.js';
import { ls } from './ls.js';
import { metric } from './metric.js';
import { plugin } from './plugin.js';
import { processes } from './processes.js';
import { push } from './push.js';
import { reload } from './reload.js';
import { reset } from './reset.js';
import { rpc } from './rpc.js';
import { serve } from './serve.js';
import { server } from './server.js';
import { set } from './set.js';
import { storage } from './storage.js';
import { top } from './top.js';
import { watch } from './watch.js';

/** In the order that help lists them. */
export const COMMANDS: readonly Command[] = [
  serve,
  init,
  ls,
  top,
  config,
  set,
  entries,
  reset,
  push,
  history,
  holds,
  reload,
  files,
  fleet,
  metric,
  server,
  processes,
  host,
  watch,
  job,
  rpc,
  plugin,
  auth,
  storage,
  completion,
].flat();
