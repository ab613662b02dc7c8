import fs from 'node:fs';
import { expect, test } from 'vitest';
import { shopRecords, startPlane } from '../support/plane.mjs';
import { IS_ROOT, tempFolder } from '../support/project.mjs';
import { codesOf, detailOf } from '../support/wire.mjs';

const MOTTO = 'records["shop.motto"]';
const refuseIf = (word) => ['sh', '-c', `! grep ${word} "$0" >&2`, '{file}'];

function withFile({ template, ...file }, folder = tempFolder()) {
  const site = { path: folder.at('site.conf'), cwd: folder.root, ...file };
  if (template) site.template = folder.write('site.liquid', template);
  return startPlane({ folder, stateDir: folder.at('state'), managedFiles: { site } }, shopRecords);
}

test('a template follows records, hosts and draining, and is applied only when it changes', async () => {
  const template = `{{ ${MOTTO} | quote }} {{ hosts["a.test"].up }} {{ draining }} {% for host in hosts %}{{ host[0] }}{% endfor %}`;
  const { apply, call, plane, folder } = await withFile({
    template,
    apply: ['sh', '-c', 'cat site.conf >> applied; echo >> applied'],
  });
  await apply({ motto: 'a"; b\\' });
  await apply({ 'pool.size': 1 });
  await plane.hosts.set(['a.test'], { up: false });
  await call('admin_server_start_drain');
  expect(folder.read('applied').split('\n')).toEqual([
    '"fresh" true false ',
    '"a\\"; b\\\\" true false ',
    '"a\\"; b\\\\" false false a.test',
    '"a\\"; b\\\\" false true a.test',
    '',
  ]);
});

test('a failed check or apply changes nothing, and its stderr comes with secrets masked', async () => {
  const template = `{{ ${MOTTO} | quote }} {{ records["shop.api_key"] | quote }}`;
  const { apply, folder, motto } = await withFile({ template, check: refuseIf('unsound'), apply: refuseIf('fatal') });
  expect(detailOf(await apply({ motto: 'unsound' }, { dry_run: true }))).toContain('"unsound" "********"');
  expect(codesOf(await apply({ motto: 'fatal' }))).toEqual([7002]);
  expect([motto.value, folder.read('site.conf'), folder.mode('site.conf')]).toEqual([
    'fresh',
    '"fresh" "first-secret"',
    0o600,
  ]);
  expect(folder.exists('.staged.site.conf')).toBe(false);
});

test('a command past its time limit is killed', async () => {
  const { call } = await withFile({ check: ['sleep', '60'], timeoutMs: 50 });
  expect(detailOf(await call('admin_config_apply', { files: { site: 'x' } }))).toContain('killed after its timeout_ms');
});

test('a pushed file keeps its mode and owner, and rolls back to what was there first', async () => {
  const folder = tempFolder();
  const [path, uid] = [folder.write('site.conf', 'by hand\n'), IS_ROOT ? 61001 : process.getuid()];
  fs.chmodSync(path, 0o640);
  fs.chownSync(path, uid, process.getgid());
  const { call } = await withFile({}, folder);
  await call('admin_config_apply', { files: { site: 'pushed\n' } });
  expect([folder.read('site.conf'), folder.mode('site.conf'), fs.statSync(path).uid]).toEqual(['pushed\n', 0o640, uid]);
  await call('admin_config_rollback');
  expect(folder.read('site.conf')).toBe('by hand\n');
  expect(codesOf(await call('admin_config_apply', { files: { '../other': 'x' } }))).toEqual([6010]);
});

test.each([
  `{{ ${MOTTO} }}`,
  `{{ ${MOTTO} | quote | append: "x" | url_decode }}`,
  `{% assign text = ${MOTTO} %}{{ text }}`,
  `{% capture text %}{{ ${MOTTO} }}{% endcapture %}`,
  `{% if true %}{% echo ${MOTTO} %}{% endif %}`,
  `{{ "a" | append: ${MOTTO} }}`,
  '{% for pair in records %}{{ pair[1] }}{% endfor %}',
])('%s is refused at start', async (template) => {
  await expect(withFile({ template })).rejects.toThrow(/site\.liquid:1:\d+: this prints .* could add a directive/);
});

test('with a check, a string printed bare starts with a warning and takes only a plain word', async () => {
  const { apply, folder, log } = await withFile({ template: `motto {{ ${MOTTO} }};`, check: ['true'] });
  expect(log).toContainEqual(
    expect.objectContaining({ level: 'warn', message: expect.stringContaining('printed unquoted') }),
  );
  for (const motto of ['a; allow all', 'a b', '$a', '']) expect(codesOf(await apply({ motto }))).toEqual([2004]);
  await apply({ motto: 'word' });
  expect(folder.read('site.conf')).toBe('motto word;');
  await expect(withFile({ template: `{{ ${MOTTO} | base64_decode }}`, check: ['true'] })).rejects.toThrow(
    'add a directive',
  );
});

test('a template that names no record is refused with the nearest name', async () => {
  await expect(withFile({ template: '\n{{ records["shop.prot"] }}' })).rejects.toThrow(
    /liquid:2:1: .*Did you mean shop\.port\?/,
  );
});

test('a reload reads the template again, and puts right a file that was edited', async () => {
  const { call, folder } = await withFile({ template: 'one' });
  folder.write('site.conf', 'edited');
  await call('admin_config_reload');
  expect(folder.read('site.conf')).toBe('one');
  folder.write('site.liquid', 'two');
  await call('admin_config_reload');
  expect(folder.read('site.conf')).toBe('two');
});

test('a restart record is checked at once against what the next start would render', async () => {
  const { apply, folder } = await withFile({ template: 'port {{ records["shop.port"] }}', check: refuseIf('13') });
  expect([codesOf(await apply({ port: 13 })), (await apply({ port: 81 })).result.version]).toEqual([[7002], 1]);
  expect([folder.read('site.conf'), folder.exists('.staged.site.conf')]).toEqual(['port 80', false]);
});

test('a file that start-up could not bring into service holds up neither its repair nor other changes', async () => {
  const template = 'port {{ records["shop.port"] }}';
  const first = await withFile({ template });
  await first.apply({ port: 13 });
  await first.plane.close();
  const { call, plane } = await withFile({ template, check: refuseIf('13') }, first.folder);
  expect(plane.config.status().problems).toEqual([expect.stringContaining('check failed')]);
  expect((await call('admin_server_start_drain')).result).toBe('success');
  expect((await call('admin_config_rollback')).result.restart_required).toEqual(['shop.port']);
});

test('a push puts right a file that was edited, and a rollback to none leaves a later one alone', async () => {
  const { call, folder } = await withFile({});
  const push = () => call('admin_config_apply', { files: { site: 'pushed' } });
  await push();
  folder.write('site.conf', 'edited');
  await push();
  expect(folder.read('site.conf')).toBe('pushed');
  await call('admin_config_rollback');
  folder.write('site.conf', 'by hand');
  await call('admin_config_reload');
  expect(folder.read('site.conf')).toBe('by hand');
});
