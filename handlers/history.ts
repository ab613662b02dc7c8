// The history, which is also listed for a service that is stuck or down.
import { method, READ } from '../src/dispatch/declare.js';
import type { ControlPlane, Library } from '../src/plugin.js';
import { object, only } from '../src/protocol/schema/builders.js';
import { VERSIONS } from './commit-result.js';

interface Readable {
  config: Pick<ControlPlane['config'], 'history'>;
  /** `get` throws for a name that is no record's. */
  records: Pick<ControlPlane['records'], 'describe'> & { get(name: string): unknown };
}

/** Every release begins the comment of a fleet's change in this way, so older histories show the number too. */
function withFleetVersion<Version extends { who: { name: string; uid?: unknown }; comment: string }>(
  version: Version,
): Version & { fleet_version?: number } {
  const { who, comment } = version;
  const found = who.name === 'fleet' && who.uid === undefined && /^fleet version (\d+), by /.exec(comment);
  return found ? { ...version, fleet_version: Number(found[1]) } : version;
}

export function historyMethods(
  plane: Readable,
  { ExecutionError, ProblemCode }: Pick<Library, 'ExecutionError' | 'ProblemCode'>,
) {
  return {
    admin_config_history: method(
      {
        ...READ,
        description: 'List the latest versions, newest first',
        params: only({
          count: { type: 'integer', minimum: 1 },
          record: { type: 'string', description: 'Only the changes of this one' },
        }),
        result: object({ versions: VERSIONS }),
        thread: 'any',
      },
      ({ count, record }) => {
        if (record === undefined) return { versions: plane.config.history(count).map(withFleetVersion) };
        const info = plane.records.describe(record);
        const versions = plane.config
          .history()
          .map((version) => ({
            ...version,
            changes: version.changes.filter(({ name }) => name === (info?.name ?? record)),
          }))
          .filter(({ changes }) => changes.length > 0);
        try {
          if (versions.length === 0) plane.records.get(record);
        } catch (error) {
          throw new ExecutionError(ProblemCode.RecordNotFound, (error as Error).message);
        }
        return { versions: versions.slice(0, count).map(withFleetVersion) };
      },
    ),
  };
}
