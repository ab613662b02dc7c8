// follow/ makes the service's files the truth: it commits each change to them, and tells where the service differs.
import type { Ports } from '../core/ports.js';
import { parseDuration } from '../records/units.js';
import { FollowedSource } from './followed-source.js';
import { watchFiles } from './watcher.js';

/** A rule or a check that refused a default's file may take it later. */
const RETRY_MS = 10_000;

export function attachFollow(ports: Ports, bake: string | undefined): void {
  const bakeMs = bake === undefined ? undefined : parseDuration(bake);
  if (bakeMs === 0 || typeof bakeMs === 'object')
    throw new TypeError('bake must be a time above 0 with a unit, such as 30s.');
  const { commits, problems, server, records } = ports;
  const source = new FollowedSource(ports, bakeMs);
  const { defaultFiles } = commits;
  let isServing = false;
  const follow = (): Promise<boolean> =>
    commits.exclusively(async () => {
      await defaultFiles.read();
      return !isServing || source.follow();
    });
  // Each process reads the files of its own defaults, and only the leader the rest.
  const paths = (): string[] => [...defaultFiles.paths, ...(isServing ? source.paths : [])];
  const retry = (): number => defaultFiles.problems.length && Math.ceil(performance.now() / RETRY_MS);
  commits.useSource(source);
  problems.add(source);
  server.whileServing((cleanups) => {
    isServing = true;
    cleanups.push(() => {
      isServing = false;
    });
    return follow();
  });
  server.whileListening((cleanups) => {
    const more = (): string => `${records.entries.size} ${records.elsewhere.size} ${retry()} ${commits.version}`;
    cleanups.push(watchFiles(paths, follow, more));
  });
}
