// Random text goes through `quote`, and the real program must read back unchanged whatever was not refused.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { has, load, onTestFinished, seeded, tempFolder } from '../support/project.mjs';

const { Template } = load('./dist/src/programs/templates/template.js');
const { ValueType } = load('./dist/src/records/definition.js');

const table = { entries: new Map([['x', { definition: new ValueType('x', 'list', { default: [] }) }]]), secrets: [] };
const ORDINARY = ['fresh', 'two words', "it's", 'say "hi"', 'a.b/c?d=e&f#g', 'naïve ☕', 'C:\\temp', 'a;b {c}'];
const PIECES = [
  ...' \t\n\r\0\x01\x1b\x7f\x85\xa0\u2028\ufeff\uffff"\'\\`$%#;:,=!&|<>(){}[]*?~@+-ané😀',
  ...['\ud800', '  ', '\\n', '\\x41', '$HOME', '$$', '$(echo a)', '%H', '%%', '%[env(HOME)]', ': ', ' #', 'null', '-i'],
];
const random = fc.array(fc.constantFrom(...PIECES), { maxLength: 6 }).map((pieces) => pieces.join(''));
const TEXTS = [...new Set([...ORDINARY, '', ...PIECES, ...fc.sample(random, seeded(300))])];

/** Renders `line` for each text that is not refused. In it, Q is the quoted text and @N its number. */
function render(language, line, { head = '', context, texts = TEXTS } = {}) {
  const body = line
    .replaceAll('Q', `{{ text | quote${context ? `: "${context}"` : ''} }}`)
    .replaceAll('@N', '{{ forloop.index0 }}');
  const source = `${head}{% for text in records.x %}${body}\n{% endfor %}`;
  const template = new Template('t.liquid', source, table, undefined, language);
  const fileOf = (list) => template.render({ record: () => list, hosts: () => new Map(), draining: () => false }).text;
  const accepted = texts.filter((text) => {
    try {
      return fileOf([text]);
    } catch (error) {
      expect(error.problems).toMatchObject([{ code: 2004, message: expect.stringMatching(/^x: t\.liquid:/) }]);
      return false;
    }
  });
  expect(accepted).toEqual(expect.arrayContaining(ORDINARY));
  expect(accepted.length).toBeGreaterThan(texts.length / 3);
  return { accepted, file: fileOf(accepted) };
}

const run = (program, args, options) => execFileSync(program, args, { encoding: 'utf8', stdio: 'pipe', ...options });

/** Starts a server, and gives the body of its reply to each of /0, /1 and so on. */
async function bodiesFrom([program, ...args], socketPath, count) {
  const server = spawn(program, args, { stdio: ['ignore', 'ignore', 'inherit'] });
  const exited = once(server, 'exit');
  onTestFinished(() => server.kill() && exited);
  const get = async (index) => {
    const [reply] = await once(http.get({ socketPath, path: `/${index}` }), 'response');
    return Buffer.concat(await reply.toArray()).toString();
  };
  await vi.waitFor(() => get(0), 10_000);
  const bodies = [];
  while (bodies.length < count) bodies.push(await get(bodies.length));
  return bodies;
}

test.skipIf(!has('nginx')).each([
  ['location = /@N { return 200 Q; }', undefined],
  ['geo $v@N { default Q; }', 'literal'],
])('nginx reads back %s', async (line, context) => {
  const { root, at, write } = tempFolder();
  const { accepted, file } = render('nginx', line, { context });
  const readers = accepted.map((_, index) => `location = /${index} { return 200 $v${index}; }`).join('\n');
  const temps = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name};`);
  const config = `daemon off; master_process off; pid pid; events {}
    http { access_log off; variables_hash_max_size 65536; ${temps.join(' ')} ${context ? file : ''}
    server { listen unix:${at('s')}; ${context ? readers : file} } }`;
  const argv = ['nginx', '-e', 'stderr', '-p', root, '-c', write('nginx.conf', config)];
  expect(await bodiesFrom(argv, at('s'), accepted.length)).toEqual(accepted);
});

test.skipIf(!has('haproxy')).each([
  ['string', undefined],
  ['lf-string', undefined],
  ['string', 'literal'],
  ['lf-string', 'log-format'],
])('HAProxy reads back a %s, with the argument %s', async (keyword, context) => {
  const { at, write } = tempFolder();
  const head = `defaults\n mode http\n timeout client 9s\n timeout server 9s\n timeout connect 9s
frontend f\n bind unix@${at('s')}\n`;
  const line = ` http-request return content-type text/plain ${keyword} Q if { path /@N }`;
  const { accepted, file } = render('haproxy', line, { head, context });
  const argv = ['haproxy', '-db', '-f', write('haproxy.cfg', file)];
  expect(await bodiesFrom(argv, at('s'), accepted.length)).toEqual(accepted);
});

const POSTGRES = fs.existsSync('/usr/lib/postgresql')
  ? `/usr/lib/postgresql/${fs.readdirSync('/usr/lib/postgresql').at(-1)}/bin`
  : '/usr/bin';

test.skipIf(!has(`${POSTGRES}/postgres`))('PostgreSQL reads back settings and the fields of pg_hba.conf', () => {
  const { root, at, write } = tempFolder();
  const user = { cwd: root, ...(process.getuid() === 0 && { uid: 65534, gid: 65534 }) };
  if (user.uid) fs.chownSync(root, user.uid, user.gid);
  run(`${POSTGRES}/initdb`, ['-D', at('data'), '-U', 'admin', '-E', 'UTF8', '--no-locale', '--no-sync'], user);
  const settings = render('postgresql', 'shop.v@N = Q');
  const rules = render('postgresql', 'local all Q reject');
  write('data/postgresql.conf', settings.file);
  write('data/pg_hba.conf', rules.file);
  const column = (text, from) => {
    const input = `select encode(convert_to(json_agg(${text})::text, 'UTF8'), 'hex') as found from ${from}\n`;
    const output = run(`${POSTGRES}/postgres`, ['--single', '-D', at('data'), 'postgres'], { ...user, input });
    return JSON.parse(Buffer.from(/found = "(\w+)"/.exec(output)[1], 'hex'));
  };
  const numbers = `generate_series(0, ${settings.accepted.length - 1}) n`;
  expect(column("current_setting('shop.v' || n)", numbers)).toEqual(settings.accepted);
  expect(column('user_name', 'pg_hba_file_rules')).toEqual(rules.accepted.map((name) => [name]));
});

test.for(['sh', 'bash'])('%s reads back variables and arguments', (shell, { skip }) => {
  if (!has(shell)) skip();
  const { accepted, file } = render('shell', 'A=Q; printf \'%s\\0\' "$A" Q # Q');
  // Should a text get out of its quotes, what it writes stays in this folder, since no piece has a slash.
  const { root, write } = tempFolder();
  const output = run(shell, [write('env.sh', file)], { cwd: root, env: { PATH: process.env.PATH, HOME: `${root}/` } });
  expect(output.split('\0').slice(0, -1)).toEqual(accepted.flatMap((text) => [text, text]));
});

const GENERATOR = '/usr/lib/systemd/user-environment-generators/30-systemd-environment-d-generator';
const unescaped = (word) => word.replace(/\\(.)/g, (_, one) => ({ n: '\n', t: '\t' })[one] ?? one);

/** What systemd says of a unit that it has loaded and not started. */
function dumpOf(unit) {
  const { root, write } = tempFolder();
  write('shop.service', unit);
  const env = { ...process.env, SYSTEMD_LOG_LEVEL: 'debug', SYSTEMD_UNIT_PATH: root, XDG_RUNTIME_DIR: root };
  return spawnSync('systemd-analyze', ['verify', '--man=no', 'shop.service'], { env, encoding: 'utf8' }).stdout;
}

test.skipIf(!has('systemd-analyze'))('systemd reads back the variables and the arguments in a unit', () => {
  const head = '[Unit]\nDefaultDependencies=no\n[Service]\nType=oneshot\nExecStart=/bin/true\n';
  const variables = render('systemd', 'Environment=V@N=Q', { head });
  const dump = dumpOf(variables.file);
  expect(variables.accepted.filter((text, index) => !dump.includes(`Environment: V${index}=${text}\n`))).toEqual([]);

  // The dump has each argument as a shell would quote it, and with $$, which becomes $ only as the command starts.
  const { accepted, file } = render('systemd', 'ExecStart=/bin/echo Q', { head });
  const words = [...dumpOf(file).matchAll(/Command Line: \/bin\/echo (?:"([^\n]*)"|([^\n]*))\n/g)];
  expect(words.map(([, quoted, bare]) => bare ?? unescaped(quoted))).toEqual(
    accepted.map((text) => text.replaceAll('$', () => '$$')),
  );
});

test.skipIf(!has(GENERATOR)).each(['systemd', 'shell'])('systemd reads back an environment file in %s', (language) => {
  const { root, at, write } = tempFolder();
  // The generator parses as EnvironmentFile= does, but then expands $, and drops what is empty or has controls.
  const texts = TEXTS.filter((text) => !/^$|\$|(?![\n\t])\p{Cc}|\p{NChar}/u.test(text));
  const { accepted, file } = render(language, 'V@N=Q', { texts });
  fs.mkdirSync(at('environment.d'));
  write('environment.d/shop.conf', file);
  const lines = run(GENERATOR, [], { env: { XDG_CONFIG_HOME: root } }).matchAll(
    /(?<![^\n])V\d+=(?:"([^\n]*)"|([^\n]*))\n/g,
  );
  expect([...lines].map(([, quoted, bare]) => bare ?? unescaped(quoted))).toEqual(accepted);
});

const HAS_PYYAML = spawnSync('/usr/bin/python3', ['-c', 'import yaml']).status === 0;
const PYYAML = 'import json, sys, yaml; json.dump(yaml.safe_load(sys.stdin.buffer), sys.stdout)';

test.for([
  ['JSON.parse', true, (file) => JSON.parse(`[${file.trim().replaceAll('\n', ',')}]`)],
  ['jq', has('jq'), (input) => JSON.parse(run('jq', ['-s', '.'], { input }))],
])('%s reads back JSON', ([, isInstalled, parse], { skip }) => {
  if (!isInstalled) skip();
  const { accepted, file } = render('json', '{ Q: Q }');
  expect(parse(file).map(Object.entries)).toEqual(accepted.map((text) => [[text, text]]));
});

test.for([
  ['js-yaml', true, (file) => load('js-yaml').load(file)],
  ['PyYAML', HAS_PYYAML, (input) => JSON.parse(run('/usr/bin/python3', ['-c', PYYAML], { input }))],
])('%s reads back YAML', ([, isInstalled, parse], { skip }) => {
  if (!isInstalled) skip();
  const { accepted, file } = render('yaml', '- Q: [a, Q] # Q');
  expect(parse(file).map(Object.entries)).toEqual(accepted.map((text) => [[text, ['a', text]]]));
});
