// Every command runs as the owner of the data folder, since PostgreSQL refuses root and knows that user by its socket.
import fs from 'node:fs';
import path from 'node:path';
import { messageOf, orUndefined } from '../../support/thrown.js';
import { readOrEmpty } from '../../system/reading.js';
import type { CommandContext } from '../options.js';
import type { Preset } from './preset.js';
import { unitOf } from './systemd.js';

/**
 * Only a server reads pg_hba.conf and its certificates. This one has a folder with no data and no WAL, so it ends by
 * itself once it has read them. Links lead to what the config may name by a path in the real data folder.
 */
const SCRATCH_SERVER = `data=$1; shift; scratch=$(mktemp -d) && cd "$scratch" || exit
trap 'rm -rf "$scratch"' EXIT
mkdir base global pg_notify pg_tblspc && cp "$data/global/pg_control" global || exit
for entry in "$data"/*; do
  case \${entry##*/} in pg_*.conf) ;; base|global|pg_*|postmaster.*|backup_label|*.signal) continue;; esac
  ln -s "$entry" .
done
"$@" -D "$scratch" -k "$scratch" -c data_directory="$scratch"`;
/** These keep that server from all that the real one uses. The values in the files are checked all the same. */
const SCRATCH_SETTINGS = `listen_addresses= external_pid_file=pid shared_buffers=1MB huge_pages=off lc_messages=C
  shared_preload_libraries= logging_collector=off log_destination=stderr log_min_messages=warning log_line_prefix=`;
const SCRATCH_END = /required WAL directory/;
const SCRATCH_NOISE =
  /starting PostgreSQL|listening on|skipping missing conf|database system|startup process|terminating any/;

/** A setting that needs a restart has an error too. A bad value for one is found by the check. */
const NEEDS_RESTART = `(error like '%without restarting%' or error = 'setting could not be applied'
  and lower(name) in (select lower(name) from pg_settings where context = 'postmaster'))`;
const ERRORS = `select concat_ws(': ', sourcefile || ':' || sourceline, name, error) from pg_file_settings
  where error is not null and not ${NEEDS_RESTART}
  union all select format('%s:%s: %s', current_setting('hba_file'), line_number, error) from pg_hba_file_rules
  where error is not null`;
const PENDING = `select coalesce(name, substring(error from '"(.*)"')) from pg_file_settings where ${NEEDS_RESTART}`;

/** How the server was last seen to run. An undo needs that to start one that a change has left down. */
interface Start {
  unit?: string | undefined;
  log?: string | undefined;
}

export const postgresql: Preset = {
  options: (config, staged) => ({
    // A config in the data folder is checked without a copy of the data.
    shallow: fs.existsSync(path.join(path.dirname(config), 'PG_VERSION')),
    language: 'postgresql',
    check: (context) => new Cluster(config, context).check(staged.replace('{dir}', () => context.path)),
    apply: (context) => new Cluster(config, context).reload(),
    verify: (context) => new Cluster(config, context).ask('select 1'),
    restart: restarter(config),
    needsRestart: (context) => new Cluster(config, context).ask(PENDING),
  }),
  async discover(config) {
    const [dir, data] = [path.dirname(config), dataFolderOf(config)];
    const named = (name: string): string[] => valuesIn(config, name).map((file) => path.resolve(dir, file));
    const access = ['hba', 'ident'].map((kind) => named(`${kind}_file`).at(-1) ?? path.join(data, `pg_${kind}.conf`));
    const files = [...access, ...named('include'), ...named('include_if_exists')].map((file) => ({ path: file }));
    const folders = named('include_dir').map((folder) => ({ path: folder, folder: true, match: '*.conf' }));
    return { files: [...files, ...folders].filter((file) => fs.existsSync(file.path)) };
  },
};

function restarter(config: string): (context: CommandContext) => Promise<unknown> {
  let start: Start = {};
  return async (context) => {
    const cluster = new Cluster(config, context);
    start = (await cluster.howStarted()) ?? start;
    return cluster.restart(start);
  };
}

function valuesIn(config: string, name: string): string[] {
  const lines = readOrEmpty(config).matchAll(
    new RegExp(`^\\s*${name}\\b[ \\t=]*(?:'((?:[^'\\n]|'')*)'|([^\\s#]+))`, 'gim'),
  );
  return [...lines].map(([, quoted, bare = '']) => quoted?.replaceAll("''", "'") ?? bare);
}

function dataFolderOf(config: string): string {
  return path.resolve(path.dirname(config), valuesIn(config, 'data_directory').at(-1) ?? '.');
}

class Cluster {
  readonly #data: string;
  readonly #version: string;
  readonly #uid: number;

  constructor(
    config: string,
    private readonly context: CommandContext,
  ) {
    this.#data = dataFolderOf(config);
    this.#version = readOrEmpty(path.join(this.#data, 'PG_VERSION')).trim();
    if (!/^[\d.]+$/.test(this.#version))
      throw new Error(`Cannot read a PostgreSQL cluster in ${this.#data}. Does ${config} name its data_directory?`);
    this.#uid = fs.statSync(this.#data).uid;
  }

  async check(staged: string): Promise<void> {
    const settings = [...SCRATCH_SETTINGS.split(/\s+/), `config_file=${staged}`].flatMap((one) => ['-c', one]);
    // Where the files are in the data folder, these two are beside the main file without being named.
    for (const kind of ['hba', 'ident']) {
      const beside = path.join(path.dirname(staged), `pg_${kind}.conf`);
      if (fs.existsSync(path.join(path.dirname(staged), 'PG_VERSION')) && valuesIn(staged, `${kind}_file`).length === 0)
        settings.push('-c', `${kind}_file=${beside}`);
    }
    const argv = ['sh', '-c', SCRATCH_SERVER, 'postgres', this.#data, this.#program('postgres'), ...settings];
    const said = await this.#run(argv).catch(messageOf);
    // A bad line of pg_ident.conf is only logged.
    if (SCRATCH_END.test(said) && !/(in|of configuration) file "|regular expression/.test(said)) return;
    const lines = said.replace(/^sh exited with \d+: /, '').split('\n');
    throw new Error(lines.filter((line) => !SCRATCH_NOISE.test(line) && !SCRATCH_END.test(line)).join('\n'));
  }

  /** The signal needs no login, so it also undoes a change that has locked everyone out. */
  async reload(): Promise<void> {
    this.#server();
    await this.#run([this.#program('pg_ctl'), 'reload', '-D', this.#data]);
    const errors = await this.ask(ERRORS);
    if (errors) throw new Error(errors);
  }

  /** Undefined if it is not running. */
  async howStarted(): Promise<Start | undefined> {
    if (!orUndefined(() => this.#server())) return undefined;
    const pid = Number.parseInt(readOrEmpty(path.join(this.#data, 'postmaster.pid')), 10);
    const stderr = `/proc/${pid}/fd/2`;
    const log = orUndefined(() => (fs.statSync(stderr).isFile() ? fs.readlinkSync(stderr) : undefined));
    return { unit: await unitOf(pid, this.context), log };
  }

  /** pg_ctl gives a server the arguments that it last had. It would signal a stale pid, so it stops only a live one. */
  async restart({ unit, log = path.join(this.#data, 'startup.log') }: Start): Promise<unknown> {
    if (unit) return this.context.run(['systemctl', 'restart', '--', unit]);
    const isStale = fs.existsSync(path.join(this.#data, 'postmaster.pid')) && !orUndefined(() => this.#server());
    if (isStale) throw new Error(`PostgreSQL did not stop cleanly in ${this.#data}. Start it by hand.`);
    const from = (fs.statSync(log, { throwIfNoEntry: false })?.size ?? 0) + 1;
    return this.#run([this.#program('pg_ctl'), 'restart', '-w', '-m', 'fast', '-D', this.#data, '-l', log]).catch(
      async (error) => {
        const said = await this.#run(['tail', '-c', `+${from}`, '--', log]).catch(() => '');
        throw new Error([messageOf(error), ...(said.match(/^.*\b(FATAL|PANIC):.*/gm) ?? [])].join('\n'));
      },
    );
  }

  ask(query: string): Promise<string> {
    return this.#run([this.#program('psql'), '-XAtw', ...this.#server(), '-d', 'postgres', '-c', query]);
  }

  /** How psql reaches the server. A crash leaves its pid file behind, and the pid and the port may then be another's. */
  #server(): string[] {
    const [pid, , , port = '', sockets, address] = readOrEmpty(path.join(this.#data, 'postmaster.pid')).split('\n');
    // Without the right to trace a process, its folder is hidden.
    const cwd = orUndefined(() => fs.readlinkSync(`/proc/${pid}/cwd`));
    const isServer = /^post(gres|master)\n/.test(readOrEmpty(`/proc/${pid}/comm`));
    if (!isServer || (cwd && cwd !== fs.realpathSync(this.#data)))
      throw new Error(`PostgreSQL is not running on ${this.#data}.`);
    return ['-h', sockets || (address === '*' ? 'localhost' : (address ?? '')), '-p', port];
  }

  #program(name: string): string {
    const debian = `/usr/lib/postgresql/${this.#version}/bin/${name}`;
    return fs.existsSync(debian) ? debian : name;
  }

  async #run(argv: string[]): Promise<string> {
    return (await this.context.run(argv, { user: String(this.#uid), cwd: '/' })).stdout.trim();
  }
}
