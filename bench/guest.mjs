import assert from 'node:assert/strict';
import { createControlPlane } from 'sockctl';
import { interleaved, timed } from './rig.mjs';

const TURNS = 20_000_000;

/** What a host pays on its own hot path. Each loop goes round 64 objects, so that it cannot be folded away. */
export async function* guest() {
  const plane = createControlPlane({ socket: false });
  const many = (make) => Array.from({ length: 64 }, (_, at) => make(at));
  const records = many((at) => plane.records.int(`setting_${at}`, { default: 1 }));
  const counters = many((at) => plane.metrics.counter(`counter_${at}`));
  const [settings, tallies] = [many(() => ({ value: 1 })), many(() => ({ value: 0 }))];
  const nanoseconds = async (loop) => ((await timed(loop)) * 1e6) / TURNS;
  const figures = await interleaved({
    sockctl: () =>
      nanoseconds(() => {
        for (let turn = 0; turn < TURNS; turn++) counters[turn & 63].inc(records[turn & 63].value);
      }),
    'plain properties': () =>
      nanoseconds(() => {
        for (let turn = 0; turn < TURNS; turn++) tallies[turn & 63].value += settings[turn & 63].value;
      }),
  });
  assert.equal(counters[0].value, tallies[0].value);
  const ratios = [['of plain properties', figures.sockctl / figures['plain properties'], '≤ 2']];
  yield { work: 'Reading a record and adding to a counter', unit: 'ns', figures, ratios };
}
