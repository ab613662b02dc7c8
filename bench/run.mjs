// npm run bench -- [SUITE...] [--chart FILE]
import fs from 'node:fs';
import os from 'node:os';
import { parseArgs } from 'node:util';
import { chart, round } from './chart.mjs';
import { commits } from './commits.mjs';
import { fleet } from './fleet.mjs';
import { guest } from './guest.mjs';
import { lookups } from './lookups.mjs';
import { cli, host } from './processes.mjs';
import { requests } from './requests.mjs';
import { scaling } from './scaling.mjs';
import { scrapes } from './scrapes.mjs';
import { shared } from './shared.mjs';

const SUITES = { lookups, scrapes, cli, commits, shared, host, scaling, guest, requests, fleet };
const { values, positionals } = parseArgs({ allowPositionals: true, options: { chart: { type: 'string' } } });
const unknown = positionals.find((name) => !Object.hasOwn(SUITES, name));
if (unknown) {
  console.error(`There is no suite ${unknown}. The suites are: ${Object.keys(SUITES).join(', ')}.`);
  process.exit(64);
}

function verdict(ratio, target) {
  if (!target) return '';
  const isMet = target.startsWith('≥') ? ratio >= Number(target.slice(1)) : ratio <= Number(target.slice(1));
  return `; the target, ${target}, is ${isMet ? 'met' : 'missed'}`;
}

console.log(`Node ${process.version} on ${os.availableParallelism()} cores of ${os.cpus()[0].model}`);
const charted = [];
for (const name of positionals.length > 0 ? positionals : Object.keys(SUITES)) {
  for await (const result of SUITES[name]()) {
    if (result.isCharted) charted.push(result);
    console.log(`\n${result.work} (${result.unit})`);
    for (const [who, figure] of Object.entries(result.figures))
      console.log(`  ${who.padEnd(22)}${round(figure).padStart(9)}`);
    for (const [of, ratio, target] of result.ratios)
      console.log(`  ${ratio.toFixed(2)} ${of}${verdict(ratio, target)}`);
  }
}
if (values.chart) fs.writeFileSync(values.chart, chart(charted));
