// offline/ makes a plane from declarations alone. It never starts and makes only dry runs, so no hook, apply or verify runs.
import fs from 'node:fs';
import { builtIns } from '../../handlers/index.js';
import { SILENT } from '../config/stored-history.js';
import type { Ports } from '../core/ports.js';
import { ConfigFile } from '../daemon/config-file.js';
import { loadPlugin, whenLoaded } from '../daemon/plugins.js';
import * as sockctl from '../index.js';
import { createPlane } from '../plane/plane.js';
import { ExecutionError, type Problem, ProblemCode } from '../protocol/errors.js';
import { messageOf } from '../support/thrown.js';
import { fileIdentity } from '../system/file-identity.js';
import { dryRun, type PushKind } from './dry-run.js';
import { Staging } from './staging.js';
import { useStandIns } from './stand-ins.js';

export { storedHistory } from './history.js';

const MODULE = /\.[cm]?[jt]sx?$/;

/**
 * Gives what calls the plane's methods. A call fails with the mistakes in the declarations, and then with its own.
 *
 * @param declarations a daemon's config, or a module whose default export is a plugin
 * @param pushed the file that is to be checked, if one is
 */
export async function openOffline(declarations: string, pushed: string | undefined, warn: (note: string) => void) {
  const config = MODULE.test(declarations) ? undefined : new ConfigFile(declarations);
  const { recordPrefix, recordsFile, limits, ...options } = config?.options ?? {};
  const kind = config ? kindOf(pushed, recordsFile) : 'either';
  const isAbsent = recordsFile !== undefined && !fs.existsSync(recordsFile);
  if (isAbsent) warn(`The records file ${recordsFile} is not here, so the records start from their defaults.`);
  const staging = new Staging(pushed === undefined ? () => {} : warn);
  const log = (_fields: object, message: string): void => warn(staging.withLivePaths(message));
  const mistakes = new Set<string>();
  const note = (error: unknown): void => {
    for (const line of staging.withLivePaths(messageOf(error)).split('\n')) mistakes.add(line);
  };
  const attempt = (step: () => unknown): Promise<unknown> => Promise.resolve().then(step).catch(note);

  let ports!: Ports;
  let plane: sockctl.ControlPlane;
  try {
    const own = {
      ...staging.relocate(options),
      ...(kind === 'push' && recordsFile && { recordsFile }),
      ...(recordPrefix && { recordPrefix }),
      ...(limits && { limits }),
      logger: { ...SILENT, warn: log },
    };
    plane = createPlane({ ...own, socket: false, thread: false }, builtIns(sockctl), (given) => (ports = given));
  } catch (error) {
    const message = staging.withLivePaths(messageOf(error));
    throw new Error(config?.place(message) ?? message);
  }
  const { records, commits } = ports;
  const missing = useStandIns(records, warn);
  await attempt(() => config?.declareRecords(plane));
  for (const plugin of config?.plugins ?? [declarations])
    await attempt(() => whenLoaded(plugin, loadPlugin(plane, plugin, { placesErrors: true })));
  // Whatever names a record that could not be declared would be called a mistake too.
  if (mistakes.size > 0) throw new Error([...mistakes].join('\n'));

  await attempt(() => plane.check());
  for (const entry of records.entries.values()) if (entry.value !== entry.committed) entry.commit(entry.value);
  await attempt(() => commits.files.check());
  if (pushed !== undefined) staging.fill(commits.files.renderings());
  commits.commitInstead = (request, origin) => dryRun(ports, request, origin, kind);

  return async (method: string, params: unknown): Promise<unknown> => {
    const problems: Problem[] = [];
    const result = await plane.call(method, params).catch((error: ExecutionError) => problems.push(...error.problems));
    // The export is only a step on the way to a push, whose mistakes are wanted too.
    const known = method === 'admin_config_export' ? [] : [...mistakes];
    const own = problems.map(({ code, message }) => ({ code, message: staging.withLivePaths(message) }));
    const all = [
      ...known.map((message) => ({ code: ProblemCode.ValueRefused, message })),
      ...own.filter(({ message }) => !known.some((mistake) => message.endsWith(mistake))),
    ];
    if (missing.size > 0 && own.some(({ code }) => code === ProblemCode.StepFailed))
      warn(`A check may have failed on a stand-in. These have no variable here: ${[...missing].join(', ')}`);
    if (all.length > 0) throw new ExecutionError(all);
    return JSON.parse(staging.withLivePaths(JSON.stringify(result)));
  };
}

function kindOf(pushed: string | undefined, recordsFile: string | undefined): PushKind {
  if (recordsFile === undefined) return 'push';
  const identity = fileIdentity(recordsFile);
  if (identity === undefined) return 'either';
  return pushed !== undefined && fileIdentity(pushed) === identity ? 'records file' : 'push';
}
