import fs from 'node:fs';
import { expect, test } from 'vitest';
import { cli, run, start, whenServing } from '../support/processes.mjs';
import { BIN, has, IS_ROOT, onTestFinished, tempFolder } from '../support/project.mjs';
import { freePort } from '../support/wire.mjs';

const withPostgres = test.skipIf(!has('pg_createcluster') && !process.env.CI);
const AS_OWNER = IS_ROOT ? ['setpriv', '--reuid=postgres', '--regid=postgres', '--init-groups'] : [];

/** A cluster in a folder of its own, under a daemon that `init` has set up. */
async function managedCluster(layout) {
  const [folder, port] = [tempFolder(), String(await freePort())];
  const version = fs.readdirSync('/usr/lib/postgresql').sort().at(-1);
  const bin = (name) => `/usr/lib/postgresql/${version}/bin/${name}`;
  const asOwner = (...argv) =>
    run([...AS_OWNER, ...argv], { cwd: folder.root, env: { PG_CLUSTER_CONF_ROOT: folder.at('etc') } });
  const must = async (...argv) => expect(await asOwner(...argv)).toMatchObject({ code: 0 });
  if (IS_ROOT) await run(['chown', 'postgres:', folder.root]);
  onTestFinished(() => asOwner(bin('pg_ctl'), 'stop', '-m', 'immediate', '-D', 'data'));
  const etc = layout === 'debian' ? `etc/${version}/main` : 'data';
  // No systemd runs in the tests, so this is the command line of Debian's unit.
  const control = (action) => must('pg_ctlcluster', '--skip-systemctl-redirect', `${version}-main`, action);
  if (layout === 'debian') {
    const places = ['-d', folder.at('data'), '-s', folder.root, '-l', folder.at('log'), '-p', port];
    const settings = ['-o', `external_pid_file=${folder.at('pid')}`, '-o', 'ssl=off'];
    await must('pg_createcluster', ...places, ...settings, version, 'main', '--', '--no-sync');
    await control('start');
  } else {
    await must(bin('initdb'), '--no-sync', '-D', 'data');
    await must(bin('pg_ctl'), 'start', '-D', 'data', '-l', 'log', '-o', `-p ${port} -k ${folder.root}`);
  }
  const home = tempFolder();
  const from = folder.at(`${etc}/postgresql.conf`);
  const init = await cli(['init', 'postgresql', '--from', from], { cwd: home.root });
  const serving = start([process.execPath, BIN, 'serve', '--config', home.at('sockctl.yaml')]);
  const daemon = await whenServing(serving, home.at('run/admin.sock'));
  const connection = ['-h', folder.root, '-p', port];
  return {
    init,
    daemon,
    file: (name) => folder.at(`${etc}/${name}`),
    read: (name) => folder.read(`${etc}/${name}`),
    sql: async (query) => (await asOwner(bin('psql'), ...connection, '-XAtc', query, 'postgres')).stdout.trim(),
    async push(files, ...flags) {
      const { code, stdout, stderr } = await daemon.cli(['config', 'apply', '-', ...flags], {
        stdin: JSON.stringify({ files }),
      });
      return `${code} ${stdout}${stderr}`;
    },
  };
}

withPostgres("Debian's cluster takes a change and a rollback under traffic, and outlasts bad ones", async () => {
  const { init, daemon, file, read, sql, push } = await managedCluster('debian');
  expect(init.stdout).toContain('manages main, pg_hba, pg_ident, conf_d.');
  const access = () => ['uid', 'gid', 'mode'].map((field) => fs.statSync(file('pg_hba.conf'))[field]);
  const [main, hba, before] = [read('postgresql.conf'), read('pg_hba.conf'), access()];
  const answers = new Set();
  let isBusy = true;
  onTestFinished(() => {
    isBusy = false;
  });
  const traffic = (async () => {
    while (isBusy) answers.add(await sql('select 1 from pg_sleep(0.1)'));
  })();

  expect(await push({ 'conf_d/a.conf': 'work_mem = 9MB\n', pg_hba: `${hba}# new\n` })).toMatch(/^0/);
  expect([await sql('show work_mem'), access()]).toEqual(['9MB', before]);
  for (const [files, words] of [
    [{ main: `${main}wrok_mem = 1MB\n` }, 'unrecognized configuration parameter "wrok_mem"'],
    [{ 'conf_d/a.conf': 'shared_buffers = lots\n' }, 'invalid value for parameter "shared_buffers"'],
    [{ main: `${main}ssl = on\nssl_cert_file = 'absent.crt'\n` }, 'could not load server certificate'],
    [{ pg_hba: `${hba}local all all pear\n` }, `"pear".*of configuration file "${file('pg_hba.conf')}"`],
    [{ pg_ident: 'map only\n' }, 'missing entry'],
  ])
    expect(await push(files, '--dry-run')).toMatch(new RegExp(`^2 .*${words}`, 's'));
  await daemon.cli(['config', 'rollback']);
  expect([await sql('show work_mem'), read('pg_hba.conf')]).toEqual(['4MB', hba]);
  isBusy = false;
  await traffic;
  expect([...answers]).toEqual(['1']);

  const modules = "shared_preload_libraries = 'auto_explain'\n";
  expect(await push({ main: main + modules })).toMatch(/^0 .*Restart required for: shared_pre/s);
  expect((await daemon.cli(['server', 'status'])).stdout).toMatch(/shared_preload_libraries.*restart/);
  expect(await sql('select name from pg_settings where pending_restart')).toBe('shared_preload_libraries');
  expect(await daemon.cli(['config', 'reload', '--restart'])).toMatchObject({ code: 0 });
  expect(await sql('show shared_preload_libraries')).toBe('auto_explain');
  expect((await daemon.call('get_server_status')).result.data.problem_details).toEqual([]);
  // Only a real start loads a library, so the undo has to start the server again.
  expect(await push({ main: `${main}shared_preload_libraries = 'absent'\n` }, '--restart')).toMatch(
    /^2 .*could not access file "absent"/s,
  );
  expect(await sql('show shared_preload_libraries')).toBe('auto_explain');
  // Only a server that has loaded the module knows its settings, so the check passes and the reload fails.
  expect(await push({ 'conf_d/b.conf': 'auto_explain.log_analyze = maybe\n' })).toMatch(
    /^2 .*b\.conf:1: auto_explain.log_analyze: setting could not be applied/s,
  );
  expect(await push({ main: `${main}${modules}# new\n` })).toMatch(/^0/);
});

withPostgres('a cluster with its config in the data folder is checked, and a lock-out is undone', async () => {
  const { read, sql, push } = await managedCluster('initdb');
  expect(await push({ main: `${read('postgresql.conf')}work_mem = 9MB\n` })).toMatch(/^0/);
  expect(await push({ pg_hba: 'local all all pear\n' }, '--dry-run')).toMatch(/^2 .*"pear"/s);
  expect(await push({ pg_hba: 'local all all reject\n' })).toMatch(/^2 .*pg_hba.conf rejects connection/s);
  expect(await sql('show work_mem')).toBe('9MB');
});
