import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { get, steadyLoad } from '../support/load.mjs';
import { cli, run, start } from '../support/processes.mjs';
import { ROOT, tempFolder } from '../support/project.mjs';
import { call, freePort } from '../support/wire.mjs';

const WORKERS = 3;
/** What `steadyLoad` has in flight, and so the most that a killed worker can take with it. */
const IN_FLIGHT = 4;

/** Each starts the example, and gives what replaces its workers. */
const SUPERVISORS = {
  async pm2(cwd, { PORT }) {
    const PM2_HOME = path.join(cwd, 'pm2');
    // The last two keep pm2 from looking for a newer release.
    const env = { PORT, PM2_HOME, PM2_DISCRETE_MODE: 'true', PM2_DISABLE_VERSION_CHECK: 'true' };
    const pm2 = async (...args) => {
      const ended = await run([process.execPath, path.join(ROOT, 'node_modules/pm2/bin/pm2'), ...args], { cwd, env });
      expect(ended.code, ended.stdout + ended.stderr).toBe(0);
    };
    // The daemon leads a process group, which holds its workers too.
    onTestFinished(() => void process.kill(-fs.readFileSync(path.join(PM2_HOME, 'pm2.pid'), 'utf8'), 'SIGKILL'));
    await pm2('start', 'ecosystem.config.cjs');
    return () => pm2('reload', 'shop');
  },
  'node:cluster'(cwd, env) {
    const { child } = start([process.execPath, 'primary.mjs'], { cwd, env });
    return () => child.kill('SIGHUP');
  },
};

test.each(Object.keys(SUPERVISORS))(
  'under %s, Fastify loses no request to a push, a refused push or a reload, and outlives its leader',
  async (supervisor) => {
    const [folder, port] = [tempFolder(), await freePort()];
    const filter = (source) => !['run', 'state'].includes(path.basename(source));
    fs.cpSync(path.join(ROOT, 'examples/cluster'), folder.root, { recursive: true, filter });
    fs.mkdirSync(folder.at('node_modules'));
    fs.symlinkSync(ROOT, folder.at('node_modules/sockctl'));
    fs.symlinkSync(path.join(ROOT, 'node_modules/fastify'), folder.at('node_modules/fastify'));
    const socket = folder.at('run/shop.sock');
    const sockctl = (...args) => cli(['--socket', socket, ...args], { cwd: folder.root });
    const status = async () => (await call(socket, 'get_server_status')).result.data;

    /** Asks until every worker has answered, passing over those that are gone. Each answer must have the price. */
    async function workersQuoting(price, gone = []) {
      const pids = new Set();
      const deadline = performance.now() + 20_000;
      while (pids.size < WORKERS) {
        expect(performance.now(), `Only ${[...pids]} answered`).toBeLessThan(deadline);
        const answer = await get(port, '/price', 2000);
        if (answer.startsWith('lost')) continue;
        const quote = JSON.parse(answer.replace(/^200 /, ''));
        expect(quote.price).toBe(price);
        if (!gone.includes(quote.pid)) pids.add(quote.pid);
      }
      return [...pids];
    }
    const failuresOf = async (load) => (await load.stop()).filter((answer) => !answer.startsWith('200 '));

    const reload = await SUPERVISORS[supervisor](folder.root, { PORT: String(port) });
    const old = await workersQuoting('€100.00');
    let load = steadyLoad(port, '/price', 10_000);
    onTestFinished(() => void load.stop());

    expect(await sockctl('config', 'apply', 'sale.yaml')).toMatchObject({ code: 0 });
    await workersQuoting('$80.00');

    const refused = await sockctl('config', 'apply', folder.write('bad.yaml', 'records: {discount: 5, currency: x}'));
    expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining('Invalid currency code') });
    await workersQuoting('$80.00');

    await reload();
    const fresh = await workersQuoting('$80.00', old);
    await expect.poll(() => old.filter((pid) => fs.existsSync(`/proc/${pid}`))).toEqual([]);
    expect(await failuresOf(load)).toEqual([]);

    await expect.poll(async () => fresh.includes(Number((await status()).pid))).toBe(true);
    const leader = Number((await status()).pid);
    // A connection that Node's primary was handing to the killed worker is never answered or closed.
    load = steadyLoad(port, '/price', 2000);
    await workersQuoting('$80.00');
    process.kill(leader, 'SIGKILL');
    await expect.poll(async () => Number((await status()).pid)).not.toBe(leader);
    expect(await sockctl('config', 'set', 'discount', '30')).toMatchObject({ code: 0 });
    await workersQuoting('$70.00', [leader]);
    expect((await failuresOf(load)).length).toBeLessThanOrEqual(IN_FLIGHT);
    expect((await status()).problems).toEqual([]);
  },
);
