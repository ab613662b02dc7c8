import { X509Certificate } from 'node:crypto';
import fs from 'node:fs';
import https from 'node:https';
import net from 'node:net';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { get, steadyLoad } from '../support/load.mjs';
import { run, start, whenServing } from '../support/processes.mjs';
import { BIN, has, ROOT, tempFolder } from '../support/project.mjs';
import { freePort } from '../support/wire.mjs';

/** A copy of the example on free ports. Its nginx is stopped when the test ends. */
async function copyExample() {
  const folder = tempFolder();
  const isSource = (file) => !['run', 'state'].includes(path.basename(file));
  fs.cpSync(path.join(ROOT, 'examples/nginx'), folder.root, { recursive: true, filter: isSource });
  const [port, tlsPort] = await Promise.all([freePort(), freePort()]);
  const ports = { 8080: port, 8443: tlsPort };
  for (const name of ['records.yaml', 'tls.conf', 'README.md']) {
    folder.write(
      name,
      folder.read(name).replace(/8080|8443/g, (usual) => ports[usual]),
    );
  }
  onTestFinished(() => {
    const pid = folder.exists('run/nginx.pid') && Number(folder.read('run/nginx.pid'));
    if (pid) process.kill(pid);
  });
  return { folder, port, tlsPort };
}

/** Writes the pair that tls.yaml pushes, and gives the certificate's serial number. */
async function newCertificate(folder) {
  const command = 'openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost';
  await run([...command.split(' '), '-keyout', 'site.key', '-out', 'site.crt'], { cwd: folder.root });
  return new X509Certificate(folder.read('site.crt')).serialNumber;
}

/** One request on a connection of its own, as `status serial`, or the code of the error that lost it. */
function getSerial(port) {
  return new Promise((resolve) => {
    const lost = (error) => resolve(`lost ${error.code}`);
    const answered = (response) => {
      const { serialNumber } = response.socket.getPeerCertificate();
      response.toArray().then(() => resolve(`${response.statusCode} ${serialNumber}`), lost);
    };
    https.get({ host: '127.0.0.1', port, agent: false, rejectUnauthorized: false }, answered).on('error', lost);
  });
}

async function startWithTls() {
  const { folder, port, tlsPort } = await copyExample();
  const started = start([process.execPath, BIN, 'serve', '--config', folder.at('sockctl.yaml')]);
  const daemon = await whenServing(started, folder.at('run/jsonrpc20.sock'));
  const push = (...flags) => daemon.cli(['config', 'apply', folder.at('tls.yaml'), ...flags]);
  const serial = await newCertificate(folder);
  expect(await push()).toMatchObject({ code: 0 });
  expect(await getSerial(tlsPort)).toBe(`200 ${serial}`);
  return {
    folder,
    port,
    tlsPort,
    daemon,
    push,
    serial,
    reloads: () => folder.read('run/error.log').match(/\(SIGHUP\) received/g).length,
    pushed: () => ['sites-enabled/tls.conf', 'tls/site.crt', 'tls/site.key'].map((name) => folder.read(`run/${name}`)),
  };
}

describe.skipIf(!['nginx', 'openssl', 'curl'].every(has))('a real nginx', () => {
  test('takes a new certificate and key with one reload, drops no request, and the keys show nowhere', async () => {
    const { folder, port, tlsPort, daemon, push, serial, reloads } = await startWithTls();
    const [before, oldKey] = [reloads(), folder.read('site.key')];
    const plain = steadyLoad(port, '/');
    const answers = [];
    let isRunning = true;
    onTestFinished(() => {
      isRunning = false;
    });
    const clients = Array.from({ length: 4 }, async () => {
      for (; isRunning; await sleep(2)) answers.push(await getSerial(tlsPort));
    });
    await expect.poll(() => answers.length).toBeGreaterThan(20);

    const next = await newCertificate(folder);
    const rotated = await push();
    expect(rotated).toMatchObject({ code: 0 });
    await expect.poll(() => answers.slice(-40)).toEqual(Array(40).fill(`200 ${next}`));
    isRunning = false;
    await Promise.all(clients);
    expect(new Set(answers)).toEqual(new Set([`200 ${serial}`, `200 ${next}`]));
    expect(new Set(await plain.stop())).toEqual(new Set(['200 Hello']));
    expect(reloads()).toBe(before + 1);

    expect(folder.mode('run/tls/site.key')).toBe(0o600);
    const shown = JSON.stringify([rotated, await daemon.cli(['config', 'history']), daemon.output]);
    for (const key of [oldKey, folder.read('site.key')]) expect(shown).not.toContain(key.split('\n')[2]);
  });

  test('never sees a bad include, a key of another certificate, or a clash with an unmanaged file', async () => {
    const { folder, tlsPort, daemon, serial, reloads, pushed } = await startWithTls();
    const before = [reloads(), pushed()];
    const refusal = async (files) => JSON.stringify((await daemon.call('admin_config_apply', { files })).error);
    const site = folder.read('tls.conf');
    await newCertificate(folder);
    folder.write('run/conf.d/shop.conf', 'upstream shop { server 127.0.0.1:1; }\n');

    expect(await refusal({ tls_site: `${site}colour blue;\n` })).toMatch(/unknown directive.*tls\.conf:8/);
    expect(await refusal({ tls_site: `${site}include missing.conf;\n` })).toMatch(/missing\.conf.*No such file/);
    expect(await refusal({ key: folder.read('site.key') })).toMatch(/key values mismatch/);
    expect(await refusal({ tls_site: folder.read('run/conf.d/shop.conf') })).toMatch(/duplicate upstream/);
    expect([reloads(), pushed()]).toEqual(before);
    expect(await getSerial(tlsPort)).toBe(`200 ${serial}`);
  });

  test('goes back to the old certificate and key when nobody confirms the push', async () => {
    const { folder, tlsPort, daemon, push, serial, reloads, pushed } = await startWithTls();
    const [reloadsBefore, filesBefore] = [reloads(), pushed()];
    await newCertificate(folder);
    expect(await push('--confirm-within', '1s')).toMatchObject({ code: 0 });
    await expect.poll(reloads).toBe(reloadsBefore + 2);
    await expect.poll(() => getSerial(tlsPort)).toBe(`200 ${serial}`);
    expect(pushed()).toEqual(filesBefore);
    expect(await daemon.cli(['config', 'confirm', '3'])).toMatchObject({ code: 2 });
  });

  test('fails apply, and gets its old files back, when it cannot take up a config that passed the check', async () => {
    const { folder, port, tlsPort, push, serial, pushed } = await startWithTls();
    const before = pushed();
    const other = net.createServer();
    await new Promise((resolve) => other.listen(0, '127.0.0.1', resolve));
    onTestFinished(() => void other.close());
    folder.write('tls.conf', folder.read('tls.conf').replace(tlsPort, other.address().port));
    expect(await push()).toMatchObject({ code: 2, stderr: expect.stringContaining('has not taken up the new config') });
    expect(pushed()).toEqual(before);
    expect([await get(port), await getSerial(tlsPort)]).toEqual(['200 Hello', `200 ${serial}`]);
  });

  test("follows the commands of the example's README as written", async () => {
    const { folder } = await copyExample();
    const blocks = [...folder.read('README.md').matchAll(/^```sh\n(.*?)^```$/gms)].map(([, text]) => text);
    fs.symlinkSync(BIN, folder.at('sockctl'));
    const script = folder.write('page.sh', `trap 'kill $(jobs -p)' ERR\n${blocks.join('')}`);
    const env = { PATH: `${folder.root}:${process.env.PATH}`, no_proxy: '*' };
    const shell = start(['bash', '-e', script], { cwd: folder.root, env, detached: true });
    onTestFinished(() => shell.child.exitCode === null && process.kill(-shell.child.pid, 'SIGKILL'));
    const { code, stdout, stderr } = await shell.ended;
    expect(code, stderr).toBe(0);
    expect(stdout.match(/^(Good morning|Hello over TLS)$/gm)).toEqual([
      'Good morning',
      'Hello over TLS',
      'Hello over TLS',
    ]);
    await expect.poll(() => folder.exists('run/nginx.pid')).toBe(false);
  });
});
