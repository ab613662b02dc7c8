// Tells from the server's error whether a command needs something that the service has not declared.
import type { RpcError } from '../../client/errors.js';
import { ProblemCode, RPCErrorCode } from '../../protocol/errors.js';
import { managedFileNames } from '../server/config-files.js';
import { hasNoSettings } from '../server/lookups.js';
import type { Server } from '../server/server.js';
import { HOW_TO_DECLARE } from './declarations.js';

/** The methods that Traffic Server has, and that sockctl leaves to a service with a cache. */
const CACHE_METHOD = /^(?:admin_storage_|admin_cache_|get_hostdb_)/;
const DEBUG_RECORD = /(?<=^proxy\.config\.)diags\.debug\.(?:enabled|tags|client_ip)(?=:)/;
const MOST_FILES_NAMED = 10;

/** Undefined unless the error comes from something that the service has not declared. */
export async function adviceOnMissing({ method, code, data }: RpcError, server: Server): Promise<string | undefined> {
  if (code === RPCErrorCode.METHOD_NOT_FOUND) return adviceOnMethod(method);
  const problems = (wanted: number) => data.filter((problem) => problem.code === wanted);
  const unknown = problems(ProblemCode.RecordNotFound);
  const debugRecords = unknown.flatMap(({ message }) => DEBUG_RECORD.exec(message) ?? []);
  if (debugRecords.length > 0) return adviceOnDebug(debugRecords, server);
  if (unknown.length > 0 && (await hasNoSettings(server))) return HOW_TO_DECLARE.records;
  if (problems(ProblemCode.ConfigNotRegistered).length === 0) return undefined;
  const names = await managedFileNames(server);
  if (!names?.length) return names && HOW_TO_DECLARE.files;
  const more = names.length > MOST_FILES_NAMED ? ' and more' : '';
  return `The managed files are named: ${names.slice(0, MOST_FILES_NAMED).join(', ')}${more}. "sockctl config registry" has their paths.`;
}

/** @param names without a prefix */
async function adviceOnDebug(names: string[], server: Server): Promise<string | undefined> {
  const { prefix = 'proxy.config', records = {} } = (await server.tryCall('admin_config_export')) ?? {};
  const missing = names.map((name) => `${prefix}.${name}`).filter((name) => !Object.hasOwn(records, name));
  return missing.length > 0 ? HOW_TO_DECLARE.debugRecords(missing) : undefined;
}

function adviceOnMethod(method: string): string | undefined {
  if (method.startsWith('admin_fleet_')) return HOW_TO_DECLARE.fleet;
  if (method === 'get_server_backtrace') return HOW_TO_DECLARE.thread;
  return CACHE_METHOD.test(method) ? HOW_TO_DECLARE.method(method) : undefined;
}
