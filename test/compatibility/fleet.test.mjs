// Plays what one of two members of 61d652f wrote to etcd, while this build is the other. a pushes, and b takes part.
import { describe, expect, test } from 'vitest';
import { HAS_ETCD, startEtcd } from '../support/etcd.mjs';
import { startMember } from '../support/fleet.mjs';
import { tempFolder } from '../support/project.mjs';
import { lacking, recorded } from './support.mjs';

const ROOT = '/sockctl/shop/';
const [PUSH, CURRENT] = [`${ROOT}state/push`, `${ROOT}state/current`];
const [CLAIM_OF_B, REPORT_OF_B] = [`${ROOT}members/claims/b`, `${ROOT}members/reports/b`];
/** For each revision, the keys that changed and their values. Null is a deletion. */
const REVISIONS = recorded('etcd.jsonl').trimEnd().split('\n').map(JSON.parse);
const valuesOf = (key) => REVISIONS.flatMap((changes) => (changes[key] ? [JSON.parse(changes[key])] : []));

async function start() {
  const { endpoints } = await startEtcd();
  const post = async (path, body) =>
    (await fetch(`${endpoints[0]}/v3/kv/${path}`, { method: 'POST', body: JSON.stringify(body) })).json();
  const operationOf = ([key, value]) =>
    value === null
      ? { request_delete_range: { key: btoa(key) } }
      : { request_put: { key: btoa(key), value: btoa(value) } };
  const folder = tempFolder();
  return {
    folder,
    write: (changes) => post('txn', { success: Object.entries(changes).map(operationOf) }),
    async read(key) {
      const { kvs } = await post('range', { key: btoa(key) });
      return kvs && JSON.parse(atob(kvs[0].value));
    },
    join: (name, declare) =>
      startMember(endpoints, name, {
        fleet: { revertAfterMs: 600_000 },
        managedFiles: { page: { path: folder.at('page') } },
        declare,
      }),
  };
}

describe.skipIf(!HAS_ETCD)('in a fleet with 61d652f', () => {
  test('this build takes its pushes, and reports as it would', async () => {
    const { write, read, join, folder } = await start();
    const b = await join('b', ({ records }) =>
      records.rule((next) => (next(records.get('shop.size')) === 13 ? 'Not 13.' : undefined)),
    );
    let report;
    const untilReported = () =>
      expect.poll(() => read(REPORT_OF_B)).toMatchObject({ ...report, time: expect.any(Number) });
    for (const changes of REVISIONS) {
      if (changes[REPORT_OF_B]) report = JSON.parse(changes[REPORT_OF_B]);
      else if (!changes[CLAIM_OF_B]) {
        if (PUSH in changes) await untilReported();
        // Revisions are those of the recording, and the roster must include b.
        const push = changes[PUSH] && { [PUSH]: JSON.stringify({ ...JSON.parse(changes[PUSH]), roster: 1000 }) };
        await write({ ...changes, ...push });
      }
    }
    await untilReported();
    expect([b.seen, folder.read('page')]).toEqual([[20, 30, 20, 40], 'first']);
    expect(lacking(await read(CLAIM_OF_B), valuesOf(CLAIM_OF_B)[0])).toEqual([]);
  });

  test('this build goes on from its history, and pushes to it', async () => {
    const { write, read, join, folder } = await start();
    const lastFailure = REVISIONS.findLastIndex((changes) => changes[`${ROOT}failure`]);
    const stored = { ...Object.assign({}, ...REVISIONS), [`${ROOT}failure`]: REVISIONS[lastFailure][`${ROOT}failure`] };
    await write({ ...stored, [`${ROOT}members/claims/a`]: null, [`${ROOT}members/reports/a`]: null });
    const a = await join('a');
    const { fleet } = a.plane;
    await expect
      .poll(() => fleet.status())
      .toMatchObject({
        version: 2,
        failure: { reasons: ['The service aborted it, on a.'] },
        members: ['a', 'b'].map((name) => ({ name, state: 'in_sync', version: 2 })),
      });
    expect([a.size.value, folder.read('page')]).toEqual([40, 'first']);
    expect(await fleet.history()).toMatchObject([{ version: 2 }, { version: 1, comment: 'first', member: 'a' }]);

    const expectFieldsOf = async (key, sample = valuesOf(key)[0]) =>
      expect(lacking(await read(key), sample), key).toEqual([]);
    /** Once the push has got that far, b answers with its recorded report of that step. */
    async function answer(position, step) {
      await expect.poll(() => read(PUSH)).toMatchObject(position);
      await expectFieldsOf(PUSH);
      const { id, round } = await read(PUSH);
      const report = valuesOf(REPORT_OF_B).find(({ part }) => part?.step === step);
      await write({ [REPORT_OF_B]: JSON.stringify({ ...report, part: { ...report.part, id, round } }) });
    }

    const refused = fleet.push({ records: { size: 13 } }).catch(String);
    await answer({ up_to: '' }, 'failed');
    expect(await refused).toContain('b: Not 13.');
    await expectFieldsOf(`${ROOT}failure`);

    const pushing = fleet.push({ rollbackTo: 1 });
    await answer({ up_to: '' }, 'checked');
    await answer({ up_to: 'b' }, 'trying');
    await expect.poll(() => read(CURRENT)).toMatchObject({ version: 3 });
    await write({ [REPORT_OF_B]: JSON.stringify({ ...valuesOf(REPORT_OF_B).at(-1), version: 3 }) });
    expect(await pushing).toMatchObject({ version: 3, members: 2, changed: 2, notes: [] });
    expect(a.size.value).toBe(20);
    await expectFieldsOf(CURRENT);
    const history = valuesOf(`${ROOT}history`).at(-1);
    await expectFieldsOf(`${ROOT}history`, { ...history, versions: history.versions.slice(0, 1) });
    const documentOf = ({ id }) => `${ROOT}documents/${id}`;
    await expectFieldsOf(documentOf(await read(CURRENT)), valuesOf(documentOf(valuesOf(CURRENT)[0]))[0]);
  });
});
