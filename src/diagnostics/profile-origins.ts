import type { HeapProfiler, Profiler } from 'node:inspector';
import type { Session } from 'node:inspector/promises';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { findOrigins, type Script } from './source-maps.js';

/** The main thread may have gone into native code since the recording, and then lists no scripts. */
const TIMEOUT_MS = 1500;

type Node = Pick<Profiler.ProfileNode, 'callFrame' | 'positionTicks'>;

/** Rewrites a profile's functions to their source. The recording must be over, since the debugger would distort it. */
export async function applySourceMaps(
  session: Session,
  profile: Profiler.Profile | HeapProfiler.SamplingHeapProfile,
): Promise<void> {
  const nodes: Node[] = 'nodes' in profile ? profile.nodes : flatten(profile.head);
  const places = nodes.map((node) => ({ ...node.callFrame, functionLocation: node.callFrame, node }));
  const origins = await findOrigins(places, await listScripts(session));
  for (const place of places) {
    const origin = origins.get(place);
    if (!origin) continue;
    const { file, ...rest } = origin;
    Object.assign(place.node.callFrame, rest, { url: path.isAbsolute(file) ? pathToFileURL(file).href : file });
    // These count by compiled line, and have no column to look up.
    delete place.node.positionTicks;
  }
}

function flatten(node: HeapProfiler.SamplingHeapProfileNode): Node[] {
  return [node, ...node.children.flatMap(flatten)];
}

async function listScripts(session: Session): Promise<Map<string, Script>> {
  const scripts = new Map<string, Script>();
  session.on('Debugger.scriptParsed', ({ params }) => params.sourceMapURL && scripts.set(params.scriptId, params));
  // Both are sent at once, so that no `debugger` statement of the service's can wait for us.
  const listed = Promise.allSettled([session.post('Debugger.enable'), session.post('Debugger.disable')]);
  await Promise.race([listed, sleep(TIMEOUT_MS, undefined, { ref: false })]);
  return scripts;
}
