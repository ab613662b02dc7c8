// npm run bench -- [SUITE...] [--traffic-server SOCKET] [--traffic-ctl PROGRAM] [--chart FILE]
import fs from 'node:fs';
import os from 'node:os';
import { parseArgs } from 'node:util';
import { chart, round } from './chart.mjs';
import { commits } from './commits.mjs';
import { guest } from './guest.mjs';
import { lookups } from './lookups.mjs';
import { processes } from './processes.mjs';
import { scaling } from './scaling.mjs';
import { shared } from './shared.mjs';

const SUITES = { lookups, commits, shared, processes, scaling, guest };
const text = { type: 'string' };
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { 'traffic-server': text, 'traffic-ctl': text, chart: text },
});
const unknown = positionals.find((name) => !Object.hasOwn(SUITES, name));
if (unknown) {
  console.error(`There is no suite ${unknown}. The suites are: ${Object.keys(SUITES).join(', ')}.`);
  process.exit(64);
}

console.log(`Node ${process.version} on ${os.availableParallelism()} cores of ${os.cpus()[0].model}`);
const charted = [];
for (const name of positionals.length > 0 ? positionals : Object.keys(SUITES)) {
  for await (const result of SUITES[name]({
    trafficServerSocket: values['traffic-server'],
    trafficCtl: values['traffic-ctl'],
  })) {
    if (!['shared', 'scaling', 'guest'].includes(name)) charted.push(result);
    console.log(`\n${result.work} (${result.unit})`);
    for (const [who, figure] of Object.entries(result.figures))
      console.log(`  ${who.padEnd(22)}${round(figure).padStart(9)}`);
    for (const [of, ratio, target] of result.ratios) {
      const isMet = target.startsWith('≥') ? ratio >= Number(target.slice(1)) : ratio <= Number(target.slice(1));
      console.log(`  ${ratio.toFixed(2)} ${of}; the target, ${target}, is ${isMet ? 'met' : 'missed'}`);
    }
  }
}
if (values.chart) fs.writeFileSync(values.chart, chart(charted));
