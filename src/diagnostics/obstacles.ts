import { isMainThread } from 'node:worker_threads';
import { nodeFlags, permissionRefusal } from '../system/permission-refusals.js';
import { OTHER_RUNTIME } from '../system/runtime.js';

/** Why each diagnostic cannot work, for those that cannot. */
export interface Obstacles {
  backtrace: string | undefined;
  profile: string | undefined;
  sample: string | undefined;
  heap: string | undefined;
  /** No other thread can inspect the plane's, so that one takes its own profiles and snapshots. */
  isOutOfReach: boolean;
}

/** Call it on the plane's thread. It asks and does not try, since Node aborts if a worker tries with no permission. */
export function findObstacles(): Obstacles {
  const inspector = explain('It needs the inspector.', permissionRefusal('inspector')) ?? missingInspector();
  const distance = whyOutOfReach();
  return {
    backtrace: explain('No backtrace can be taken.', distance ?? inspector),
    profile: explain('No profile can be taken.', inspector),
    sample: explain('No heap sample can be taken.', inspector ?? otherSampler()),
    heap: explain('No heap snapshot can be taken.', inspector),
    isOutOfReach: distance !== undefined,
  };
}

function explain(what: string, why: string | undefined): string | undefined {
  return why && `${what} ${why}`;
}

function missingInspector(): string | undefined {
  return process.features.inspector === false ? 'This build of Node has no inspector.' : undefined;
}

function otherSampler(): string | undefined {
  return nodeFlags().includes('--heap-prof') ? "It would end the one that Node's --heap-prof is taking." : undefined;
}

function whyOutOfReach(): string | undefined {
  if (OTHER_RUNTIME) return `The service runs on ${OTHER_RUNTIME}, and only Node lets one thread pause another.`;
  if (isMainThread) return undefined;
  return "The control plane was created in a Worker, and only the process's main thread can be paused from another.";
}
