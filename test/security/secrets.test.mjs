// Random secrets, filters, conditions, failures and restarts, after which no output may hold any form of any secret.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { seeded, tempFolder } from '../support/project.mjs';
import { connect, detailOf } from '../support/wire.mjs';

/** Each way to print the secret `S`, and the form that it then takes. */
const PRINTS = [
  ['{{ S | quote }}', (secret) => secret],
  ['{{ S | base64_encode | quote }}', btoa],
  ['{{ S | prepend: "u:" | base64_encode | quote }}', (secret) => btoa(`u:${secret}`)],
  ['{{ S | url_encode | quote }}', (secret) => encodeURIComponent(secret).replaceAll('%20', '+')],
  ['{{ S | upcase | quote }}', (secret) => secret.toUpperCase()],
  ['{{ S | split: "" | reverse | join: "" | quote }}', (secret) => [...secret].reverse().join('')],
  ['{{ S | upcase | slice: 1, 9 | json | quote }}', (secret) => secret.toUpperCase().slice(1, 10)],
  [
    '{% capture c %}x{{ S | quote }}{% endcapture %}{% assign a = c | base64_encode %}{{ a | quote }}',
    (secret) => btoa(`x${JSON.stringify(secret)}`),
  ],
  ['none', () => ''],
];
/** A command quotes the new file, the one in place and the one that was loaded: whole, and cut short. */
const QUOTE = 'cat "$0" site.conf loaded; cut -c 1-22 "$0" site.conf loaded; exit 1';
const failsOn = (name, then = ':') => ['sh', '-c', `if [ -e ${name} ]; then { ${QUOTE}; } >&2; fi; ${then}`, '{file}'];

function templateOf({ print, isConditional }) {
  const [key, token] = ['key', 'token'].map((name) => PRINTS[print][0].replace('S', `records["shop.${name}"]`));
  const lines = `key ${key};\ntoken ${token};\n`;
  return `size {{ records["shop.size"] }};\n${isConditional ? `{% if records["shop.auth"] %}${lines}{% endif %}` : lines}`;
}

/** A service with a secret that is set and one from a variable. `outputs` gains all that it shows. */
async function startService(folder, outputs, { hasState, thread }) {
  const commands = {
    check: failsOn('check'),
    apply: failsOn('apply', 'cp site.conf loaded'),
    verify: failsOn('verify'),
  };
  const site = { path: folder.at('site.conf'), template: folder.at('site.liquid'), cwd: folder.root, ...commands };
  const options = { folder, thread, managedFiles: { site }, recordsFile: folder.at('records.yaml') };
  const files = { auditFile: folder.at('audit'), ...(hasState && { stateDir: folder.at('state') }) };
  const server = await startPlane({ ...options, ...files }, ({ records }) => {
    records.int('shop.size', { default: 1 });
    records.bool('shop.auth', { default: true });
    records.string('shop.token', { default: '', secret: true, env: 'SHOP_TOKEN' });
    const key = records.string('shop.key', { default: '', secret: true });
    const quote = (...values) => values.map((value) => `${value} (${btoa(value)})`).join(' after ');
    key.onChange((value, previous) => {
      if (folder.exists('hook')) throw new Error(`${quote(value, previous)} ${folder.read('site.conf')}`);
    });
    records.rule((next) => (folder.exists('rule') ? quote(next(key), key.value) : undefined));
  });
  const subscriber = await connect(server.socket);
  await subscriber.call('rpc.subscribe', { topics: ['*'] });
  const ask = async (method, params) => {
    const reply = await server.call(method, params);
    expect(reply.error?.code, method).not.toBe(-32601);
    outputs.push(reply);
    return reply;
  };
  const stop = async () => {
    server.plane.publish('last', {});
    outputs.push(await subscriber.until(({ params }) => params?.topic === 'last'));
    await server.plane.close();
    outputs.push(server.log.map(({ err, ...line }) => [line, err?.message, err?.stack]));
  };
  return { ...server, ask, stop };
}

async function lookAround({ ask, plane }) {
  for (const method of ['history', 'drift', 'get_files', 'export']) await ask(`admin_config_${method}`);
  for (const method of ['get_server_status', 'get_server_health', 'get_reload_config_status']) await ask(method);
  await ask('admin_config_render', { name: 'site' });
  for (let to = 1; to <= plane.config.version; to++) await ask('admin_config_diff', { from: to - 1, to });
}

/** The history holds secret values for a rollback, but the contents that it holds are there to be shown. */
function storedContents(folder) {
  const lines = folder.exists('state/journal') ? folder.read('state/journal').trim().split('\n').slice(1) : [];
  return lines.map((line) => JSON.parse(line.slice(line.indexOf(' '))).contents);
}

const TEMPLATE = fc.record({ print: fc.nat(PRINTS.length - 1), isConditional: fc.boolean() });
const STEP = fc.record({
  action: fc.constantFrom('push', 'push', 'dry run', 'reload', 'restart', 'restart', 'rollback'),
  failure: fc.constantFrom('nothing', 'nothing', 'check', 'apply', 'apply', 'hook', 'rule'),
  template: fc.option(TEMPLATE, { freq: 2 }),
  auth: fc.boolean(),
  rotates: fc.boolean(),
  editsByHand: fc.constantFrom(false, false, true),
});
const STORY = fc.record({
  salt: fc.nat(),
  middle: fc.constantFrom('', ' ', '"', '\\', '/+', '$&'),
  hasState: fc.constantFrom(true, true, true, false),
  thread: fc.constantFrom(false, false, true),
  isFromFile: fc.boolean(),
  template: TEMPLATE,
  steps: fc.array(STEP, { minLength: 3, maxLength: 6 }),
});

async function play({ salt, middle, hasState, thread, isFromFile, template, steps }) {
  const folder = tempFolder();
  const [secrets, outputs] = [[], []];
  const newSecret = () => {
    const digest = createHash('sha256').update(`${salt} ${secrets.length}`).digest('base64url');
    secrets.push(`${digest.slice(0, 10)}${middle}${digest.slice(10, 20)}`);
    return secrets.at(-1);
  };
  const start = () => {
    vi.unstubAllEnvs();
    if (isFromFile) vi.stubEnv('SHOP_TOKEN_FILE', folder.write('token', newSecret()));
    else vi.stubEnv('SHOP_TOKEN', newSecret());
    return startService(folder, outputs, { hasState, thread });
  };
  let records = { key: newSecret() };
  folder.write('site.liquid', templateOf(template));
  folder.write('records.yaml', JSON.stringify({ records }));
  let service = await start();
  for (const [at, { action, failure, template: next, auth, rotates, editsByHand }] of steps.entries()) {
    records = { size: at + 2, auth, key: rotates ? newSecret() : records.key };
    if (next) folder.write('site.liquid', templateOf(next));
    if (editsByHand) fs.appendFileSync(folder.at('site.conf'), '# edited\n');
    folder.write('records.yaml', JSON.stringify({ records }));
    folder.write(failure, '');
    if (action === 'reload') await service.ask('admin_config_reload');
    else if (action === 'rollback') await service.ask('admin_config_rollback');
    else if (action !== 'restart') await service.ask('admin_config_apply', { records, dry_run: action === 'dry run' });
    else {
      await service.stop();
      service = await start().catch((error) => {
        expect(['check', 'rule'], error.message).toContain(failure);
        outputs.push(error.message);
        fs.rmSync(folder.at(failure));
        return start();
      });
    }
    folder.write('verify', '');
    await lookAround(service);
    for (const name of [failure, 'verify']) fs.rmSync(folder.at(name), { force: true });
    // Nothing tells a run what a program still has from before the last run, so it catches up here.
    folder.write('loaded', folder.read('site.conf'));
  }
  await service.stop();
  const shown = JSON.stringify([outputs, folder.read('audit'), storedContents(folder)]);
  const forms = secrets.flatMap((secret) => PRINTS.map(([, formOf]) => formOf(secret)));
  const pieces = forms.flatMap((form) => form.match(/[\w-]{8}/g) ?? []);
  const leaks = pieces.filter((piece) => shown.includes(piece));
  expect(leaks.map((piece) => shown.slice(Math.max(0, shown.indexOf(piece) - 200), shown.indexOf(piece) + 40))).toEqual(
    [],
  );
  expect(shown).toContain('exited with 1: size');
}

test('no output holds any form of any secret, old or new', { timeout: 600_000 }, async () => {
  onTestFinished(() => vi.unstubAllEnvs());
  await fc.assert(fc.asyncProperty(STORY, play), { ...seeded(6), endOnFailure: true });
});

function withSite(folder, template, declare, more) {
  const site = { path: folder.at('site.conf'), cwd: folder.root, ...more };
  if (template) site.template = folder.write('site.liquid', template);
  return startPlane({ folder, stateDir: folder.at('state'), managedFiles: { site } }, ({ records }) => {
    records.int('shop.size', { default: 1 });
    declare(records);
  });
}
const declareKey = (records) => records.string('shop.key', { default: 'first-hidden', secret: true });
const KEY = 'records["shop.key"]';

test('a file that no secret went into keeps its diffs, after a restart and an edit by hand', async () => {
  const folder = tempFolder();
  await (await withSite(folder, 'one\n', declareKey)).plane.close();
  folder.write('site.conf', 'edited\n');
  const { plane } = await withSite(folder, 'two\n', declareKey);
  expect(plane.config.diff(0).files).toMatchObject([{ diff: '@@ -1,1 +1,1 @@\n-edited\n+two\n' }]);
});

test.each([
  ['another template', 'none'],
  ['no template', undefined],
])('a secret whose record is gone does not show once its file has %s', async (_name, template) => {
  const folder = tempFolder();
  await (await withSite(folder, `{{ ${KEY} | quote }}`, declareKey)).plane.close();
  const { plane, call } = await withSite(folder, template, () => {});
  const replies = [await call('admin_config_get_files'), await call('admin_config_render', { name: 'site' })];
  if (!template) replies.push(await call('admin_config_apply', { files: { site: 'none' } }));
  expect(folder.read('site.conf')).toBe('none');
  expect(JSON.stringify([replies, plane.config.diff(0)])).not.toContain('hidden');
});

test('what a template computes from a secret number is masked in what a check prints', async () => {
  const declare = (records) => records.int('shop.key', { default: 1000, secret: true });
  const check = ['sh', '-c', '! grep 86420 "$0"', '{file}'];
  const { apply } = await withSite(tempFolder(), `pin {{ ${KEY} | times: 2 }} end`, declare, { check });
  expect(detailOf(await apply({ key: 43210 }))).toMatch(/exited with 1: \S*\*{8}/);
});

test("a template's error gives its cause only if no secret went into that", async () => {
  const start = (template) => withSite(tempFolder(), template, declareKey);
  await expect(start(`{% assign name = ${KEY} | upcase %}{{ records[name] | quote }}`)).rejects.toThrow(
    /site\.liquid:1:\d+: the cause is not shown, since it may quote a secret\.$/,
  );
  await expect(start(`{{ ${KEY} | quote }} {{ typo }}`)).rejects.toThrow('undefined variable: typo');
});

test('a former secret stays masked, after a restart too', async () => {
  const folder = tempFolder();
  const first = await withSite(folder, undefined, declareKey);
  for (const key of ['second-hidden', 'third-hidden']) await first.apply({ key });
  const commentOn = async ({ apply, plane }, size) => {
    await apply({ size }, { comment: 'revoked first-hidden and second-hidden' });
    return plane.config.history()[0].comment;
  };
  expect(await commentOn(first, 2)).toBe('revoked ******** and ********');
  await first.plane.close();
  expect(await commentOn(await withSite(folder, undefined, declareKey), 3)).toBe('revoked ******** and ********');
});
