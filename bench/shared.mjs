import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { ask, interleaved, median, startServer, timed } from './rig.mjs';
import { nameOf, request } from './workload.mjs';

const RECORDS = 100;
const PROCESSES = 16;
const KILLS = 5;

const start = (socket) => startServer('sockctl, shared', RECORDS, socket);
const resultOf = async (socket, method, params) => JSON.parse(await ask(socket, request(method, params))).result;

export async function* shared() {
  const [alone, first] = [await start(), await start()];
  const { socket } = first;
  let service = [first];
  while (service.length < PROCESSES) service.push(await start(socket));

  let value = 0;
  const setOn = (server) => async () => {
    const params = [{ record_name: nameOf(++value % RECORDS), record_value: String(value) }];
    assert.ok(await resultOf(server, 'admin_config_set_records', params));
  };
  const figures = await interleaved({
    '16 processes': () => timed(setOn(socket), 100),
    'one process': () => timed(setOn(alone.socket), 100),
  });
  assert.deepEqual((await resultOf(socket, 'get_server_status')).data.problems, []);
  const ratios = [['of the same in one process', figures['16 processes'] / figures['one process'], '≤ 3']];
  yield { work: 'A set that reaches 16 processes', unit: 'ms', figures, ratios };

  const leaderPid = async () => Number((await resultOf(socket, 'get_server_status').catch(() => {}))?.data.pid);
  const gaps = [];
  while (gaps.length < KILLS) {
    const killed = await leaderPid();
    const started = performance.now();
    process.kill(killed, 'SIGKILL');
    while ([killed, Number.NaN].includes(await leaderPid())) await sleep(2);
    gaps.push(performance.now() - started);
    service = [...service.filter(({ pid }) => pid !== killed), await start(socket)];
  }
  const longest = Math.max(...gaps);
  yield {
    work: 'From SIGKILL of the leader of 16 to the next answer',
    unit: 'ms',
    figures: { median: median(gaps), longest },
    ratios: [['seconds at the longest', longest / 1000, '≤ 1']],
  };
  for (const { stop } of [alone, ...service]) stop();
}
