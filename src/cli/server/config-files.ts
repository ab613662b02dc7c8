// The records file and the managed files that a server has.
import type { Server } from './server.js';

export const REGISTRY_METHOD = 'filemanager.get_files_registry';

export interface Registry {
  config_registry: Record<'file_path' | 'config_record_name' | 'is_required', string>[];
}

/** The records file is named `records`. Undefined if the server will not tell. */
export async function configNames(server: Server): Promise<string[] | undefined> {
  const registry = await server.tryCall<Registry>(REGISTRY_METHOD);
  return registry?.config_registry.map((entry) => entry.config_record_name);
}

export async function managedFileNames(server: Server): Promise<string[] | undefined> {
  return (await configNames(server))?.filter((name) => name !== 'records');
}
