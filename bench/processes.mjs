import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { folder, interleaved, timed } from './rig.mjs';

const BIN = fileURLToPath(new URL('../dist/sockctl.js', import.meta.url));
const RECORD = 'proxy.config.diags.debug.enabled';
/** Long enough for V8 to give back what start-up used. */
const SETTLING_MS = 20_000;

const residentMegabytes = ({ pid }) => (Number(execFileSync('ps', ['-o', 'rss=', '-p', pid])) * 1024) / 1e6;

export async function* processes({ trafficCtl }) {
  const socket = path.join(folder, 'jsonrpc20.sock');
  const daemon = spawn(process.execPath, [BIN, 'serve', '--socket', socket], { stdio: 'ignore' });
  const idle = spawn(process.execPath, ['-e', 'setInterval(() => {}, 1e6)'], { stdio: 'ignore' });
  try {
    const get = (program, ...args) => {
      const output = execFileSync(program, [...args, 'config', 'get', RECORD], { encoding: 'utf8', stdio: 'pipe' });
      assert.equal(output, `${RECORD}: 0\n`);
    };
    execFileSync(process.execPath, [BIN, 'server', 'wait', '--socket', socket]);
    get(process.execPath, BIN, '--socket', socket);
    await sleep(SETTLING_MS);
    let figures = { sockctl: residentMegabytes(daemon), 'idle Node': residentMegabytes(idle) };
    yield {
      work: "The idle daemon's memory",
      unit: 'MB',
      figures,
      ratios: [['MB over an idle Node', figures.sockctl - figures['idle Node'], '≤ 25']],
    };

    const layout = path.join(folder, 'runroot.yaml');
    fs.writeFileSync(layout, 'prefix: .\nruntimedir: .\n');
    figures = await interleaved({
      sockctl: () => timed(() => get(process.execPath, BIN, '--socket', socket), 9),
      'node -e 0': () => timed(() => execFileSync(process.execPath, ['-e', '0'], { stdio: 'pipe' }), 9),
      ...(trafficCtl && { traffic_ctl: () => timed(() => get(trafficCtl, `--run-root=${layout}`), 9) }),
    });
    yield {
      work: 'sockctl config get',
      unit: 'ms',
      figures,
      ratios: [['of node -e 0', figures.sockctl / figures['node -e 0'], '≤ 1.25']],
    };
  } finally {
    daemon.kill();
    idle.kill();
  }
}
