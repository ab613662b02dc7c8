import path from 'node:path';
import { historyMethods } from '../../handlers/history.js';
import { builtIns } from '../../handlers/index.js';
import type { StoredVersion } from '../config/commit/history.js';
import { IS_SECRET } from '../config/commit/report.js';
import { readState, SILENT, versionsIn } from '../config/stored-history.js';
import type { Ports } from '../core/ports.js';
import { ConfigFile } from '../daemon/config-file.js';
import * as sockctl from '../index.js';
import { createPlane } from '../plane/plane.js';

/**
 * Answers `admin_config_history` from a state folder. The journal does not tell which records have become secret since
 * a change, or have `no_access`, so a value is shown only if a daemon's config declares its record as neither.
 * With `showsValues`, it is enough that no version has it as a secret.
 */
export function storedHistory(
  stateDir: string | undefined,
  configFile: string | undefined,
  params: object,
  showsValues: boolean,
): unknown {
  const config = configFile === undefined ? undefined : new ConfigFile(configFile);
  const folder = stateDir ?? config?.options.stateDir;
  if (!folder) throw new Error(`${configFile} has no state_dir, so the daemon's history ends with it.`);
  const store = readState(path.resolve(folder));
  let records!: Ports['records'];
  const options = { recordPrefix: config?.options.recordPrefix, socket: false, thread: false, logger: SILENT } as const;
  const plane = createPlane(options, builtIns(sockctl), (ports) => (records = ports.records));
  config?.declareRecords(plane);
  const changes = [...store.table<StoredVersion>('history').values()].flatMap((version) => version.changes);
  const secrets = new Set(changes.flatMap(([name, , , flags]) => (flags & IS_SECRET ? name : [])));
  const history = (count?: number) => versionsIn(store, records, (name) => !showsValues || secrets.has(name), count);
  const get = (name: string): unknown => {
    if (config) return records.get(name);
    throw new Error(`The history has no change of ${name}. With --state-dir, --record takes a full name.`);
  };
  const source = { config: { history }, records: { get, describe: (name: string) => records.describe(name) } };
  return historyMethods(source, sockctl).admin_config_history.handler(params as never, undefined as never);
}
