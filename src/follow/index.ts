// follow/ makes the service's files the truth: it commits each change to them, and tells where the service differs.
import type { Ports } from '../core/ports.js';
import { FollowedSource } from './followed-source.js';
import { watchFiles } from './watcher.js';

export function attachFollow(ports: Ports): void {
  const { commits, problems, server, records } = ports;
  const source = new FollowedSource(ports);
  const follow = (): Promise<boolean> => commits.exclusively(() => source.follow());
  commits.useSource(source);
  problems.add(source);
  server.whileServing(async (cleanups) => {
    await follow();
    cleanups.push(watchFiles(source.paths, follow, () => `${records.entries.size} ${records.elsewhere.size}`));
  });
}
