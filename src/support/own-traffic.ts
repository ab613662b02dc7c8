/** From the global registry, since a process may have two copies of sockctl. */
const OWN = Symbol.for('sockctl.ownTraffic');

/** Marks an HTTP server or agent of sockctl's, whose requests are not the service's. */
export function markAsOwn(serverOrAgent: object): void {
  Object.assign(serverOrAgent, { [OWN]: true });
}

export function isOwn(serverOrAgent: object | undefined): boolean {
  return serverOrAgent !== undefined && OWN in serverOrAgent;
}
