// etcd's traps, each on a real etcd. Only the shapes of 3.6, and a proxy's error pages, come from a mock.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { HAS_ETCD, startEtcd } from '../support/etcd.mjs';
import { startFleet } from '../support/fleet.mjs';
import { cli, run, start, startDaemon, writeConfig } from '../support/processes.mjs';
import { has, load, tempFolder } from '../support/project.mjs';
import { detailOf, freePort } from '../support/wire.mjs';

const { connectEtcd } = load('./dist/src/fleet/etcd/gateway.js');
const { WatchCache } = load('./dist/src/fleet/etcd/watch-cache.js');

const PREFIX = '/sockctl/shop/';
const KEY = `${PREFIX}a`;
const PASSWORD = 'open"sesame';
const QUICK_LOGINS = '--bcrypt-cost=4';

function connect(endpoints, options, timeoutMs = 5000) {
  const client = connectEtcd({ endpoints, ...options }, timeoutMs);
  onTestFinished(() => client.close());
  return client;
}

const put = (client, value, lease) => client.transact([], [{ put: KEY, value, lease }]);
const errorOf = (promise) =>
  promise.then(
    () => 'It succeeded.',
    ({ message }) => message,
  );
const loginOf = (password = PASSWORD) => ({
  user: 'shop',
  passwordFile: tempFolder().write('password', `${password}\n`),
});

function watch(client, from = 1, prefix = PREFIX) {
  const values = [];
  const take = (changes) => values.push(...changes.map(({ entry }) => entry?.value));
  return { values, ended: errorOf(client.watch(prefix, from, take, new AbortController().signal)) };
}

/** The least role, as docs/reference/etcd.md gives it. */
async function enableAuth({ ctl }) {
  for (const command of [
    'user add root:root',
    'user grant-role root root',
    'role add shop',
    `role grant-permission shop --prefix=true readwrite ${PREFIX}`,
    `user add shop:${PASSWORD}`,
    'user grant-role shop shop',
    'auth enable',
  ])
    expect(await ctl(...command.split(' '))).toMatchObject({ code: 0 });
}

async function metric({ endpoints }, pattern) {
  const lines = (await (await fetch(`${endpoints[0]}/metrics`)).text()).split('\n');
  return Number(
    lines
      .find((line) => pattern.test(line))
      .split(' ')
      .at(-1),
  );
}
const loginsAt = (etcd) => metric(etcd, /^grpc_server_started_total.*"Authenticate"/);

describe.skipIf(!HAS_ETCD)('a real etcd', () => {
  test('a node that is silent or dead is passed over, and a lost quorum is named', async () => {
    const { nodes, endpoints } = await startEtcd({ size: 3 });
    const [client, alone] = [connect(endpoints, {}, 700), connect([endpoints[0]], {}, 300)];
    const last = connect([endpoints[2]]);
    await put(last, 'one');
    const [first, third] = [watch(connect([endpoints[0]])), watch(last)];
    await expect.poll(() => [first.values, third.values]).toEqual([['one'], ['one']]);

    await nodes[0].pause();
    const stalled = watch(client);
    expect(await errorOf(alone.get(KEY))).toMatch(/did not answer in 300 ms.*List every member/);
    await expect.poll(async () => (await client.get(KEY)).entries[0].value).toBe('one');
    expect(await stalled.ended).toMatch(/did not answer|given up on/);

    await nodes[0].kill();
    expect(await first.ended).toContain('cannot be reached');
    expect(await errorOf(alone.get(KEY))).toMatch(/ECONNREFUSED.*Start etcd/);
    await expect.poll(async () => (await put(connect(endpoints), 'two')).succeeded).toBe(true);
    const lease = await last.grant(60);

    // On a stream, this comes under status 200 and with no newline.
    await nodes[1].kill();
    const noLeader = /no leader.*Bring back a majority/;
    expect(await third.ended).toMatch(noLeader);
    expect(await errorOf(last.renew(lease))).toMatch(noLeader);
    const all = await errorOf(client.get(KEY));
    expect(all).toMatch(noLeader);
    for (const endpoint of endpoints) expect(all).toContain(endpoint);
  });

  test('a restore is seen by a read, moves no member back, and is mended by a sync', async () => {
    const { etcd, fleet, states, sizes } = await startFleet(2);
    const [node] = etcd.nodes;
    await fleet.push({ records: { size: 20 } });
    await etcd.ctl('snapshot', 'save', etcd.folder.at('saved.db'));
    await fleet.push({ records: { size: 30 } });
    const cache = new WatchCache(connect(etcd.endpoints), PREFIX);
    expect(await cache.read()).toBe(false);

    await node.kill();
    fs.rmSync(node.dataDir, { recursive: true });
    expect(await etcd.ctl('snapshot', 'restore', etcd.folder.at('saved.db'), ...node.identity)).toMatchObject({
      code: 0,
    });
    node.start();
    await etcd.whenUp();
    expect(await cache.read()).toBe(true);
    await expect.poll(states).toEqual(['a ahead 2', 'b ahead 2']);
    expect(sizes()).toEqual([30, 30]);
    await expect.poll(() => fleet.push({ sync: true })).toMatchObject({ version: 3 });
    expect(sizes()).toEqual([20, 20]);
  });

  test('compaction, values that are left out, conditions and the limits of a request', async () => {
    const etcd = await startEtcd();
    const client = connect(etcd.endpoints);
    await put(client, 'one');
    await put(client, 'two');
    await etcd.ctl('compact', String((await put(client, '')).revision));
    expect(await watch(client).ended).toMatch(/compacted its history up to revision 4. Read again/);
    const { revision, entries } = await client.get(KEY);
    expect(entries).toEqual([{ key: KEY, value: '', revision: 4, lease: undefined }]);
    const { values } = watch(client, revision + 1);

    const lease = await client.grant(60);
    expect(BigInt(lease)).toBeGreaterThan(BigInt(Number.MAX_SAFE_INTEGER));
    await put(client, 'né 🍞', lease);
    expect((await client.get(KEY)).entries[0].lease).toBe(lease);
    expect((await client.renew(lease)).isAlive).toBe(true);
    const swap = async (value) =>
      (await client.transact([{ key: KEY, value }], [{ put: KEY, value: 'new', lease }])).succeeded;
    expect([await swap(undefined), await swap(''), await swap('other'), await swap('né 🍞')]).toEqual([
      false,
      false,
      false,
      true,
    ]);
    await client.revoke(lease);
    await client.revoke(lease);
    expect((await client.renew(lease)).isAlive).toBe(false);
    expect(await swap('')).toBe(false);
    await expect.poll(() => values).toEqual(['né 🍞', 'new', undefined]);

    for (const bytes of [1_600_000, 3_000_000])
      expect(await errorOf(put(client, 'x'.repeat(bytes)))).toContain('Push less');
    const puts = Array.from({ length: 129 }, (_, at) => ({ put: KEY + at, value: '' }));
    expect(await errorOf(client.transact([], puts))).toContain('--max-txn-ops');
    expect((await client.transact([], puts.slice(1))).succeeded).toBe(true);
  });

  test('a login and a connection are kept, an expired token is replaced, and refusals cost few logins', async () => {
    const etcd = await startEtcd({ flags: [QUICK_LOGINS, '--auth-token-ttl=2'] });
    const [caller, watcher] = [connect(etcd.endpoints, loginOf()), connect(etcd.endpoints, loginOf())];
    await put(caller, 'before auth');
    await enableAuth(etcd);
    const loginsFor = async (work) => {
      const before = await loginsAt(etcd);
      await work();
      return (await loginsAt(etcd)) - before;
    };
    expect(await loginsFor(() => Promise.all([1, 2, 3].map(() => watcher.get(KEY))))).toBe(1);
    let connections = 0;
    const count = () => connections++;
    const calls = async () => {
      await put(caller, 'with auth');
      subscribe('net.client.socket', count);
      for (let at = 0; at < 20; at++) await caller.get(KEY);
      unsubscribe('net.client.socket', count);
    };
    expect([await loginsFor(calls), connections]).toEqual([1, 0]);
    const expiry = sleep(3300);

    expect(await errorOf(connect(etcd.endpoints).get(KEY))).toMatch(/user name is empty.*password_file/);
    const login = loginOf('not-the-password');
    const refused = connect(etcd.endpoints, login);
    const thrice = (key, expected) => async () => {
      for (let at = 0; at < 3; at++) expect(await errorOf(refused.get(key))).toMatch(expected);
    };
    expect(await loginsFor(thrice(KEY, /authentication failed.*Check fleet.etcd.user/))).toBe(1);
    fs.writeFileSync(login.passwordFile, PASSWORD);
    const denied = /permission denied.*readwrite on the prefix/;
    expect(await loginsFor(thrice('/sockctl/other/a', denied))).toBe(1);
    expect(await watch(refused, 1, '/sockctl/other/').ended).toMatch(denied);

    await expiry;
    expect(await loginsFor(() => put(caller, 'later'))).toBe(1);
    const rewatch = async () => {
      const { values } = watch(watcher);
      await expect.poll(() => values).toEqual(['before auth', 'with auth', 'later']);
    };
    expect(await loginsFor(rewatch)).toBe(1);
  });

  test('one that has a config file, and so no gateway, is told what the file needs', async () => {
    const folder = tempFolder();
    const [url, peer] = [`http://127.0.0.1:${await freePort()}`, `http://127.0.0.1:${await freePort()}`];
    const config = {
      name: 'one',
      'data-dir': folder.at('data'),
      'listen-client-urls': url,
      'advertise-client-urls': url,
      'listen-peer-urls': peer,
      'initial-advertise-peer-urls': peer,
      'initial-cluster': `one=${peer}`,
      'heartbeat-interval': 20,
      'election-timeout': 100,
      // The default in 3.4.
      'enable-grpc-gateway': false,
    };
    start(['etcd', '--config-file', folder.write('etcd.yaml', JSON.stringify(config))]);
    const client = connect([url]);
    await expect.poll(() => errorOf(client.get(KEY))).toContain('enable-grpc-gateway: true');
  });
});

describe.skipIf(!HAS_ETCD || !has('openssl'))('a real etcd with TLS', () => {
  async function startSecure(usage) {
    const folder = tempFolder();
    const make = 'openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes';
    const issue = (name, rest) =>
      run(`${make} -keyout ${name}.key -out ${name}.pem ${rest}`.split(' '), { cwd: folder.root });
    const signed = '-CA ca.pem -CAkey ca.key';
    await issue('ca', '-subj /CN=ca');
    await Promise.all([
      issue('etcd', `-subj /CN=etcd ${signed} -addext subjectAltName=IP:127.0.0.1 -addext extendedKeyUsage=${usage}`),
      issue('named', `-subj /CN=web ${signed}`),
      issue('member', `-subj /O=shop ${signed}`),
      issue('stranger', '-subj /O=other'),
    ]);
    const ca = folder.at('ca.pem');
    const tlsOf = (name) => ({ ca, cert: folder.at(`${name}.pem`), key: folder.at(`${name}.key`) });
    const [own, named] = [tlsOf('etcd'), tlsOf('named')];
    const etcd = await startEtcd({
      scheme: 'https',
      flags: [
        `--cert-file=${own.cert}`,
        `--key-file=${own.key}`,
        '--client-cert-auth',
        `--trusted-ca-file=${ca}`,
        QUICK_LOGINS,
      ],
      ctlFlags: [`--cacert=${ca}`, `--cert=${named.cert}`, `--key=${named.key}`],
    });
    const read = (options, endpoints = etcd.endpoints) => errorOf(connect(endpoints, options).get(KEY));
    return { etcd, folder, ca, tlsOf, read };
  }

  test('each mistake names its cure, and a daemon with the least role pushes', async () => {
    const { etcd, folder, ca, tlsOf, read } = await startSecure('serverAuth,clientAuth');
    const [url] = etcd.endpoints;
    expect(await read({ tls: tlsOf('named') })).toBe('It succeeded.');
    expect(await read({})).toContain('Give fleet.etcd.tls.ca');
    for (const tls of [{ ca }, tlsOf('stranger')])
      expect(await read({ tls })).toMatch(/reached: [\w /]+\. etcd wants a client certificate/);
    expect(await read({ tls: tlsOf('member') }, [url.replace('127.0.0.1', 'localhost')])).toContain(
      'must name the host',
    );
    expect(await read({}, [url.replace('https', 'http')])).toContain('https://');
    expect(await read({}, [etcd.nodes[0].peer])).toContain('client port');
    expect(await read({}, [etcd.nodes[0].peer.replace('http', 'https')])).toContain('with http://');
    await enableAuth(etcd);
    expect(await read({ ...loginOf(), tls: tlsOf('named') })).toContain('Issue one without');
    expect(await read({ tls: tlsOf('member') })).toContain('Give fleet.etcd a user');

    folder.write('password', `wrong-${PASSWORD}`);
    const tls = { ca: 'ca.pem', cert: 'member.pem', key: 'member.key' };
    const endpoints = [`https://127.0.0.1:${await freePort()}`, url];
    const fleet = { name: 'shop', member: 'a', etcd: { endpoints, user: 'shop', password_file: 'password', tls } };
    const daemon = await startDaemon({ fleet }, { folder });
    const refusal = await daemon.call('admin_fleet_status');
    expect(detailOf(refusal)).toContain('Check fleet.etcd.user');
    folder.write('password', PASSWORD);
    const members = async () => (await daemon.call('admin_fleet_status')).result.members;
    await expect.poll(members).toMatchObject([{ name: 'a', state: 'in_sync' }]);
    await daemon.call('admin_fleet_apply', { records: { 'shop.pool.size': 20 } });
    await expect.poll(members).toMatchObject([{ state: 'in_sync', version: 1 }]);
    expect(JSON.stringify([refusal, await daemon.call('get_server_status'), await daemon.stop()])).not.toContain(
      'sesame',
    );
  });

  test("etcd's own certificate needs clientAuth", async () => {
    const { tlsOf, read } = await startSecure('serverAuth');
    expect(await read({ tls: tlsOf('member') })).toContain('needs the usage clientAuth');
  });
});

async function startMock(answer) {
  const server = http.createServer(async (request, response) => {
    const [status, body] = answer(request, await text(request));
    response.writeHead(status).end(typeof body === 'string' ? body : `${JSON.stringify(body)}\n`);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return [`http://127.0.0.1:${server.address().port}`];
}

test("the errors of 3.6 are read as earlier ones are, and another server's answer is no empty fleet", async () => {
  const message = 'etcdserver: no leader';
  for (const answer of [
    [503, { error: message, code: 14, message }],
    [503, { code: 14, message }],
    [200, { error: { grpc_code: 14, http_code: 503, message, http_status: 'Service Unavailable' } }],
    [200, { error: { code: 14, message } }],
  ]) {
    const client = connect(await startMock(() => answer));
    expect(await errorOf(client.renew('1'))).toContain('Bring back a majority');
    expect(await watch(client).ended).toContain('Bring back a majority');
  }
  expect(await errorOf(connect(await startMock(() => [200, {}])).get(KEY))).toContain('client address of an etcd');
});

test('no error shows a password, a token or a key', async () => {
  const token = { header: {}, token: 'sesame.7' };
  for (const answer of [
    (_request, body) => [502, `Could not pass on ${body}`],
    (_request, body) => [400, { code: 3, message: `Bad login ${JSON.parse(body).password}` }],
    ({ headers: { authorization } }) => (authorization ? [502, `Authorization: ${authorization}`] : [200, token]),
  ]) {
    const message = await errorOf(connect(await startMock(answer), loginOf()).get(KEY));
    expect(message).toContain('repeats the login');
    expect(message).not.toContain('sesame');
  }
  const endpoints = [`https://127.0.0.1:${await freePort()}`];
  const pem = '-----BEGIN PRIVATE KEY-----\nsesame';
  const mistakes = [
    { endpoints: ['shop:sesame@127.0.0.1:1'] },
    { endpoints: ['http://shop:sesame/1@127.0.0.1:1'] },
    { endpoints: ['http://127.0.0.1:1/?password=sesame'] },
    { endpoints, user: 'shop', password: 'sesame' },
    { endpoints, user: 'shop', password_file: 'sesame' },
    { endpoints, tls: { cert: pem, key: pem } },
  ];
  const serve = (etcd) => cli(['serve', '--config', writeConfig(tempFolder(), { fleet: { name: 'shop', etcd } })]);
  for (const { stderr } of await Promise.all(mistakes.map(serve))) {
    expect(stderr).toContain('fleet.etcd');
    expect(stderr).not.toContain('sesame');
  }
});
