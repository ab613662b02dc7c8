// Node's constrainedMemory() and availableMemory() see no limit of an ancestor, and count the page cache as used.
import path from 'node:path';
import { readOrEmpty } from './reading.js';

const ROOT = '/sys/fs/cgroup';
/** Version 1 says "no limit" with a number near 2^63. */
const NO_LIMIT = 2 ** 60;

/** In bytes. */
export interface MemoryLimit {
  limit: number;
  free: number;
}

/** The limit that leaves this process the least room, of its cgroup and those above it. Swap is not counted. */
export function tightestMemoryLimit(): MemoryLimit | undefined {
  const cgroups = readOrEmpty('/proc/self/cgroup');
  const v1 = /^\d+:(?:\w+,)*memory(?:,\w+)*:(.*)$/m.exec(cgroups)?.[1];
  const names = (v1 ?? /^0::(.*)$/m.exec(cgroups)?.[1] ?? '').split('/');
  // A container may have its own cgroup mounted as the root, and then the longer paths do not exist.
  return names
    .map((_, at) => path.join(ROOT, v1 ? 'memory' : '', ...names.slice(0, at + 1)))
    .map(v1 ? limitOfV1 : limitOfV2)
    .filter(({ limit }) => limit < NO_LIMIT)
    .sort((a, b) => a.free - b.free)[0];
}

function limitOfV1(folder: string): MemoryLimit {
  const stat = statOf(folder);
  const limit =
    stat('hierarchical_memory_limit') || Number.parseInt(readOrEmpty(`${folder}/memory.limit_in_bytes`), 10);
  const cache = stat('total_active_file') + stat('total_inactive_file');
  return { limit, free: limit - Number(readOrEmpty(`${folder}/memory.usage_in_bytes`)) + cache };
}

function limitOfV2(folder: string): MemoryLimit {
  const stat = statOf(folder);
  const limit = Number.parseInt(readOrEmpty(`${folder}/memory.max`), 10);
  const cache = stat('active_file') + stat('inactive_file');
  return { limit, free: limit - Number(readOrEmpty(`${folder}/memory.current`)) + cache };
}

function statOf(folder: string): (name: string) => number {
  const text = readOrEmpty(`${folder}/memory.stat`);
  return (name) => Number(new RegExp(`^${name} (\\d+)$`, 'm').exec(text)?.[1] ?? 0);
}
