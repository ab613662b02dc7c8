// The records file and the managed files that a server has.
import type { Result } from '../../methods.js';
import type { Server } from './server.js';

export const REGISTRY_METHOD = 'filemanager.get_files_registry';

export type Registry = Result<typeof REGISTRY_METHOD>;

/** The records file is named `records`. Undefined if the server will not tell. */
export async function configNames(server: Server): Promise<string[] | undefined> {
  const registry = await server.tryCall(REGISTRY_METHOD);
  return registry?.config_registry.map((entry) => entry.config_record_name);
}

export async function managedFileNames(server: Server): Promise<string[] | undefined> {
  return (await configNames(server))?.filter((name) => name !== 'records');
}
