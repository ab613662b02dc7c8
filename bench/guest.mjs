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
  let [read, plainRead] = [0, 0];
  const loops = {
    'counter.inc()': [
      () => {
        for (let turn = 0; turn < TURNS; turn++) counters[turn & 63].inc();
      },
      () => {
        for (let turn = 0; turn < TURNS; turn++) tallies[turn & 63].value++;
      },
    ],
    'record.value': [
      () => {
        let sum = 0;
        for (let turn = 0; turn < TURNS; turn++) sum += records[turn & 63].value;
        read += sum;
      },
      () => {
        let sum = 0;
        for (let turn = 0; turn < TURNS; turn++) sum += settings[turn & 63].value;
        plainRead += sum;
      },
    ],
  };
  for (const [work, [ours, plain]] of Object.entries(loops)) {
    const figures = await interleaved({
      sockctl: () => nanoseconds(ours),
      'a plain property': () => nanoseconds(plain),
    });
    assert.deepEqual([counters[0].value, read], [tallies[0].value, plainRead]);
    yield {
      work,
      unit: 'ns',
      figures,
      ratios: [['of a plain property', figures.sockctl / figures['a plain property'], '≤ 2']],
    };
  }
}
