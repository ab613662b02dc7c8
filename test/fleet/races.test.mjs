import { describe, expect, test } from 'vitest';
import { HAS_ETCD } from '../support/etcd.mjs';
import { startFleet } from '../support/fleet.mjs';
import { restoreEtcd, sideBySide } from '../support/fleet-faults.mjs';
import { startLink } from '../support/link.mjs';
import { gate } from '../support/plane.mjs';
import { tempFolder } from '../support/project.mjs';

const ON_TRIAL = { waves: ['100%'], bakeSeconds: 60 };
const isCommit = (root) => (text) => text.includes('request_put') && text.includes(btoa(`${root}history`));

describe.skipIf(!HAS_ETCD)('races in a fleet', () => {
  sideBySide('with members that pause, die or restart', {
    async 'the one that pushes pauses, and wakes once the others are back'({ spawn, until, expect }) {
      const [a, b] = [await spawn('a'), await spawn('b')];
      await until('a in_sync 0', 'b in_sync 0');
      const pushing = b.push(20, ON_TRIAL);
      await until('a trying 0', 'b trying 0');
      b.signal('SIGSTOP');
      await a.passDeadline();
      await expect.poll(async () => (await a.status()).failure?.reasons[0]).toMatch(/^a: It has gone back/);
      b.signal('SIGCONT');
      expect(await pushing).toMatch(/taken back.\na: It has gone back/);
      await until('a in_sync 0', 'b in_sync 0');
      expect([await a.seen(), await b.size()]).toEqual([[20, 10], 10]);
    },
    async 'the one that pushes is killed, and goes back before its service reads a value'({
      join,
      spawn,
      until,
      expect,
    }) {
      const [a, b] = [await join('a'), await spawn('b')];
      await until('a in_sync 0', 'b in_sync 0');
      void b.push(20, ON_TRIAL);
      await until('a trying 0', 'b trying 0');
      await b.stop('SIGKILL');
      const again = await spawn('b', {}, { folder: b.folder });
      expect(await again.run(({ atDeclaration, size }) => [atDeclaration, size.value])).toEqual([10, 10]);
      await until('a in_sync 0', 'b in_sync 0');
      expect(a.seen).toEqual([20, 10]);
    },
    async 'a member that is cut off goes back though its clock has stepped back'({
      expireLease,
      join,
      spawn,
      until,
      etcd,
      expect,
      untilSize,
    }) {
      const link = await startLink(etcd.endpoints[0]);
      const [a, b] = [await join('a'), await spawn('b', { endpoints: [link.url] })];
      await until('a in_sync 0', 'b in_sync 0');
      const pushing = a.push(20, ON_TRIAL);
      await untilSize(b, 20);
      await b.run(() => {
        const { now } = Date;
        Date.now = () => now() - 3_600_000;
      });
      link.silence();
      await b.passDeadline();
      await untilSize(b, 10);
      await expireLease('b');
      expect(await pushing).toMatch(/taken back.\nb: It went silent/);
      link.heal();
      await until('a in_sync 0', 'b in_sync 0');
    },
    async 'the first wave dies during the third, and then blocks no push'({ join, expireLease, spawn, until, expect }) {
      const [b, c, a] = [await join('b'), await join('c'), await spawn('a')];
      await until('a in_sync 0', 'b in_sync 0', 'c in_sync 0');
      c.size.onChange((size) => size === 20 && a.stop('SIGKILL').then(() => expireLease('a')));
      expect(await b.push(20, { waves: [1, 2], bakeSeconds: 0.1 })).toMatch(/taken back.\na: It went silent/);
      expect([b.size.value, c.seen]).toEqual([10, [20, 10]]);
      expect(await b.push(30)).toMatchObject({ version: 1, members: 2 });
      await until('a away 0', 'b in_sync 1', 'c in_sync 1');
    },
    async 'a takeover in a shared service counts as a restart'({ join, spawn, until, expect, untilSize }) {
      const [a, leader] = [await join('a'), await spawn('b', {}, { shared: true })];
      const options = { shared: true, folder: leader.folder };
      const [second, third] = await Promise.all([spawn('b', {}, options), spawn('b', {}, options)]);
      await until('a in_sync 0', 'b in_sync 0');
      const pushing = a.push(20, ON_TRIAL);
      await until('a trying 0', 'b trying 0');
      await untilSize(third, 20);
      await leader.stop('SIGKILL');
      expect(await pushing).toMatch(/taken back.\nb: It went silent/);
      for (const one of [a, second, third]) await untilSize(one, 10);
      await until('a in_sync 0', 'b in_sync 0');
      for (const [at, one] of [second, third].entries())
        expect(await one.push(30 + at)).toMatchObject({ version: at + 1, members: 2 });
      expect([await second.size(), await third.size()]).toEqual([31, 31]);
    },
    async 'a member that goes back and cannot say so takes the push again once it proves committed'(tools) {
      const { spawn, expireLease, join, until, etcd, expect, untilSize } = tools;
      const link = await startLink(etcd.endpoints[0]);
      const [b, a] = [await join('b'), await spawn('a', { endpoints: [link.url] })];
      await until('a in_sync 0', 'b in_sync 0');
      const progress = (_amount, text) => /2 of 2 members have it/.test(text) && link.silence();
      const pushing = b.plane.fleet.push({ records: { size: 20 } }, {}, { progress });
      await until('a trying 0', 'b in_sync 1');
      await expireLease('a');
      expect(await pushing).toMatchObject({ version: 1, notes: [expect.stringMatching(/^a: .*will catch up/)] });
      await a.passDeadline();
      await untilSize(a, 10);
      link.heal();
      await until('a in_sync 1', 'b in_sync 1');
      expect(await a.seen()).toEqual([20, 10, 20]);
    },
  });

  sideBySide('with operators, lost replies and latecomers', {
    async 'the reply to the commit is lost'({ join, until, etcd, root, expect }) {
      const link = await startLink(etcd.endpoints[0]);
      const a = await join('a', { endpoints: [link.url] });
      await until('a in_sync 0');
      link.loseReplyTo(isCommit(root));
      expect(await a.push(20)).toMatchObject({ version: 1 });
      expect([link.hasLostReply(), a.seen]).toEqual([true, [20]]);
    },
    async 'etcd goes out of reach just after it has answered the commit'({ spawn, until, etcd, root, expect }) {
      const link = await startLink(etcd.endpoints[0]);
      const a = await spawn('a', { endpoints: [link.url] });
      await until('a in_sync 0');
      link.silenceAfterReplyTo(isCommit(root));
      let pushed;
      void a.push(20).then((result) => {
        pushed = result;
      });
      await expect.poll(() => link.isSilent()).toBe(true);
      await expect.poll(() => a.passDeadline().then(() => pushed)).toBeDefined();
      expect(pushed).toMatchObject({ version: 1 });
      link.heal();
      await until('a in_sync 1');
    },
    async 'one that has dropped off the roster cannot end the push'({ join, until, etcd, root, expect }) {
      const link = await startLink(etcd.endpoints[0]);
      const [b, hook, declare] = [await join('b'), gate(), ({ records }) => records.rule(() => refuse?.())];
      let refuse;
      await join('a', { endpoints: [link.url] }, { declare });
      await until('a in_sync 0', 'b in_sync 0');
      refuse = () => link.silence() ?? 'Not here.';
      b.size.onChange(() => hook.passed);
      const pushing = b.push(20);
      await expect.poll(() => link.isSilent()).toBe(true);
      refuse = () => 'Not here.';
      await etcd.ctl('del', `${root}members/claims/a`);
      await expect.poll(() => b.seen).toEqual([20]);
      link.heal();
      await until('a in_sync 0', expect.stringMatching(/^b /));
      hook.open();
      expect(await pushing).toMatchObject({ version: 1, members: 1 });
      await until('a refused 0', 'b in_sync 1');
    },
    async 'a member misses a push and sees the next'({ join, until, expect }) {
      const [a, stateDir] = [await join('a'), tempFolder().at('state')];
      const b = await join('b', {}, { stateDir });
      await until('a in_sync 0', 'b in_sync 0');
      await a.plane.fleet.push({ records: { size: 20, motto: 'old' } });
      await b.plane.close();
      await a.plane.fleet.push({ reset: ['motto'] });
      await a.push(30);
      const again = await join('b', {}, { stateDir });
      await until('a in_sync 3', 'b in_sync 3');
      expect([again.atDeclaration, again.seen, again.motto.value]).toEqual([20, [30], 'fresh']);
    },
    async 'a local confirm is refused, and a local rollback fails the push'({ join, until, expect }) {
      const [a, b] = [await join('a'), await join('b')];
      await until('a in_sync 0', 'b in_sync 0');
      // The second changes nothing on b, whose own change must outlast the rollback.
      for (const own of [11, 20]) {
        await b.plane.config.commit({ records: { size: own } });
        const pushing = a.push(20, ON_TRIAL);
        await until('a trying 0', 'b trying 0');
        await expect(b.plane.config.confirm()).rejects.toThrow('only the fleet can confirm it');
        await expect(b.plane.config.commit({ records: { size: 5 } })).rejects.toThrow('is on trial here');
        expect((await b.call('admin_config_rollback', {})).error).toBeUndefined();
        expect(await pushing).toMatch(/taken back.\nb: It has gone back/);
        expect([a.size.value, b.size.value]).toEqual([10, own]);
      }
    },
    async "an operator's pending commit refuses the dry run, and delays catching up"({ join, until, etcd, expect }) {
      const link = await startLink(etcd.endpoints[0]);
      link.silence();
      const [a, b] = [await join('a'), await join('b', { endpoints: [link.url] })];
      await b.plane.config.commit({ records: { motto: 'mine' }, confirmWithin: 60 });
      await until('a in_sync 0');
      await a.push(20);
      link.heal();
      await until('a in_sync 1', 'b refused 0');
      expect(await a.push(30)).toMatch(/nothing was changed.\nb: Version 1 awaits confirmation/);
      await b.plane.config.confirm();
      await until('a in_sync 1', 'b in_sync 1');
      expect([b.seen, b.motto.value]).toEqual([[20], 'mine']);
    },
    async 'an abort undoes nothing else on a member that had the value'({ join, until, expect }) {
      const [a, b] = [await join('a'), await join('b')];
      await b.plane.config.commit({ records: { size: 20 } });
      await until('a in_sync 0', 'b in_sync 0');
      const pushing = a.push(20, ON_TRIAL);
      await until('a trying 0', 'b trying 0');
      await b.plane.fleet.abort();
      await pushing;
      expect([a.seen, b.seen, b.plane.config.status().confirmBy]).toEqual([[20, 10], [20], undefined]);
    },
    async 'one that joins during a push takes it only once it is committed'({ join, until, expect }) {
      const [b, hook] = [await join('b'), gate()];
      b.size.onChange(() => hook.passed);
      await until('b in_sync 0');
      const pushing = b.push(20);
      await expect.poll(() => b.seen).toEqual([20]);
      const a = await join('a');
      await until('a in_sync 0', expect.stringMatching(/^b /));
      expect(a.seen).toEqual([]);
      hook.open();
      expect(await pushing).toMatchObject({ version: 1, members: 1 });
      await until('a in_sync 1', 'b in_sync 1');
    },
    async 'a second member of one name is told, and takes no part until the name is free'({
      join,
      until,
      expect,
      untilSize,
    }) {
      const [a, b] = [await join('a'), await join('b')];
      await until('a in_sync 0', 'b in_sync 0');
      const twin = await join('b');
      await expect.poll(async () => JSON.stringify(await twin.call('get_server_status'))).toContain('b is taken');
      expect(await twin.push(30)).toContain('b is taken');
      expect(await a.push(20)).toMatchObject({ members: 2 });
      expect(twin.seen).toEqual([]);
      await b.plane.close();
      await untilSize(twin, 20);
    },
    async 'a program and its file go back when the member closes on trial'({ join, until, expect }) {
      const folder = tempFolder();
      const programs = { web: { cwd: folder.root, apply: ['sh', '-c', 'cat page >> loaded'] } };
      const managedFiles = { page: { program: 'web', path: folder.at('page') } };
      const a = await join('a', {}, { programs, managedFiles, stateDir: folder.at('state') });
      await until('a in_sync 0');
      await a.plane.fleet.push({ files: { page: 'good ' } });
      for (const end of [() => a.plane.fleet.abort(), () => a.plane.close()]) {
        const pushing = a.plane.fleet.push({ files: { page: 'bad ' } }, ON_TRIAL).catch(({ message }) => message);
        await until('a trying 1');
        await end();
        expect(await pushing).toContain('taken back');
      }
      expect([folder.read('page'), folder.read('loaded')]).toEqual(['good ', 'good bad good bad good ']);
    },
    async 'a program and its file go back at the start after a kill on trial'({ join, spawn, until, expect }) {
      const folder = tempFolder();
      const programs = { web: { cwd: folder.root, apply: ['cp', 'page', 'loaded'] } };
      const options = { folder, programs, managedFiles: { page: { program: 'web', path: folder.at('page') } } };
      await join('a', {}, { managedFiles: { page: { path: folder.at('other') } } });
      const b = await spawn('b', {}, options);
      await until('a in_sync 0', 'b in_sync 0');
      const push = (page, how) =>
        b.run(({ plane }, [page, how]) => plane.fleet.push({ files: { page } }, how), [page, how]);
      await push('good', {});
      push('bad', ON_TRIAL).catch(() => {});
      await until('a trying 1', 'b trying 1');
      await b.stop('SIGKILL');
      expect(folder.read('loaded')).toBe('bad');
      await spawn('b', {}, options);
      expect([folder.read('page'), folder.read('loaded')]).toEqual(['good', 'good']);
      await until('a in_sync 1', 'b in_sync 1');
    },
  });

  test('an etcd that is restored or emptied moves nobody back, and gives out no number again', async () => {
    const { etcd, members, fleet, states, sizes } = await startFleet(2, { fleet: { revertAfterMs: 60_000 } });
    const until = (state) => expect.poll(states).toEqual([`a ${state}`, `b ${state}`]);
    await fleet.push({ records: { size: 20 } });
    await etcd.ctl('snapshot', 'save', etcd.folder.at('snapshot'));
    await fleet.push({ records: { size: 30, motto: 'lost' } });
    await restoreEtcd(etcd, etcd.folder.at('snapshot'));
    await until('ahead 2');
    expect(await fleet.push({ records: { size: 40 } })).toMatchObject({ version: 3 });
    await until('drifted 3');
    expect((await fleet.status()).members[1].error).toBe('Changed here: shop.motto.');
    await fleet.push({ sync: true });
    await until('in_sync 4');
    expect(members[1].motto.value).toBe('fresh');

    await restoreEtcd(etcd);
    await until('ahead 4');
    expect(await fleet.push({ records: { motto: 'anew' } })).toMatchObject({ version: 5 });
    await until('drifted 5');
    expect([sizes(), members[1].seen]).toEqual([
      [40, 40],
      [20, 30, 40],
    ]);
  });
});
