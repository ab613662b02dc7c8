// The words that people try, from habit or from other tools. They are only ever pointed from, and never run.

/**
 * By command or group, the other names that may be tried for it. A misspelling needs no entry. Nor does a command
 * without its group, unless several groups have that word and one is nearly always meant.
 */
const OTHER_NAMES: Record<string, string> = {
  '--version': 'version, server version',
  serve: 'start, run, daemon, server start, server run',
  ls: 'ps, services, server list, server ls',
  top: 'dashboard',
  watch: 'events, logs, tail, follow, subscribe',
  config: 'cfg, setting, settings, record, records, configuration',
  'config get': 'get, show, config show, config read, config print, config view, config cat',
  'config match': 'list, config list, config ls, config all, config search, config find, config grep',
  'config describe': 'config info, config explain, config inspect',
  'config diff': 'diff, config changes, config changed, config compare',
  'config set': 'set, config put, config update, config change, config write',
  'config add': 'add, config append, config insert',
  'config reset': 'config unset, config clear, config delete, config del, config rm',
  'config apply': 'config push, config load, config import, config deploy',
  'config apply --dry-run': 'config check, config validate, config test, config plan',
  'config confirm': 'config commit, config accept',
  'config export': 'config dump, config save, config backup',
  'config history': 'config log, config versions, config audit',
  'config rollback': 'config undo, config restore',
  'config hold': 'config pin, config lock, config freeze, config holds',
  'config release': 'config unhold, config unpin, config unlock, config unfreeze',
  'config registry': 'config files',
  'fleet apply': 'fleet push, fleet deploy, fleet rollout, fleet set',
  'fleet apply --dry-run': 'fleet diff, fleet check, fleet plan',
  'fleet status': 'fleet list, fleet ls, fleet members, fleet show, fleet get, fleet health',
  'fleet abort': 'fleet cancel, fleet stop',
  'fleet rollback': 'fleet undo',
  'fleet history': 'fleet log, fleet versions',
  metric: 'metrics, stat, stats',
  'metric get': 'metric show',
  'metric match': 'metric list, metric ls, metric all, metric search, metric find',
  'metric monitor': 'metric watch, metric follow, metric tail',
  'metric export': 'metric dump, metric prometheus',
  server: 'service',
  'server status': 'status, info, ping, server info, server ping, server show',
  'server health': 'health, healthcheck, server check',
  'server health --ready': 'server ready',
  'server processes': 'server ps, server workers',
  'server backtrace': 'server stack, server bt, server trace',
  'server drain': 'drain',
  'server drain --undo': 'server undrain, server resume',
  'server debug enable': 'server debug on',
  'server debug disable': 'server debug off',
  host: 'hosts, upstream, upstreams',
  'host status': 'host list, host ls, host show, host get',
  'host down': 'host disable, host drain, host remove',
  'host up': 'host enable, host add',
  job: 'jobs',
  'job list': 'job ls, job status, job show, job get',
  'job wait': 'job follow, job watch',
  'job cancel': 'job kill, job stop, job abort',
  'rpc invoke': 'rpc call, rpc run',
  'rpc get-api': 'rpc list, rpc ls, rpc methods, rpc api',
  'rpc describe': 'rpc show',
  'plugin msg': 'plugin send, plugin message',
  'auth user': 'auth users',
  'auth user add': 'auth user create, auth user new',
  'auth user list': 'auth user ls',
  'auth user remove': 'auth user delete, auth user rm',
  'auth token': 'auth tokens',
  'auth token create': 'auth token add, auth token new',
  'auth token list': 'auth token ls',
  'auth token revoke': 'auth token remove, auth token delete, auth token rm',
};

/** From each of those names to the words that it stands for. */
export const COMMAND_SYNONYMS: ReadonlyMap<string, string> = new Map(
  Object.entries(OTHER_NAMES).flatMap(([meant, names]) => names.split(', ').map((name) => [name, meant])),
);

/** What some of them stand for before a number. "undo 8" is to be rid of version 8, which "rollback 8" would keep. */
export const NUMBERED_SYNONYMS: ReadonlyMap<string, string> = new Map([
  ['config undo', 'config revert'],
  ['fleet undo', 'fleet revert'],
]);

/** What a supervisor does. No command is offered for these, since even a drain takes the service out of use. */
export const SUPERVISOR_WORDS = ['stop', 'restart', 'shutdown'];

/** By argument, the options that may be put in front of it, besides the one of its own name. */
export const ARGUMENT_OPTIONS: Record<string, string[]> = {
  FILE: ['f', 'filename', 'path', 'from-file'],
  VERSION: ['to', 'to-version', 'revision', 'to-revision'],
  RECORD: ['key', 'name', 'setting'],
};

/** What to run in place of a group, or of a command that needs a name, when nothing follows it. */
export const LISTINGS: ReadonlyMap<string, string> = new Map([
  ['config', 'config match .'],
  ['config get', 'config match .'],
  ['config match', 'config match .'],
  ['metric', 'metric match'],
  ['metric get', 'metric match'],
  ['host', 'host status'],
  ['job', 'job list'],
  ['rpc invoke', 'rpc get-api'],
  ['rpc describe', 'rpc get-api'],
  ['auth user', 'auth user list'],
  ['auth token', 'auth token list'],
]);

/** By option, without its dashes, those that it may stand for. The first that the command has is meant. */
export const OPTION_SYNONYMS: ReadonlyMap<string, string[]> = new Map(
  Object.entries({
    json: ['format json'],
    yaml: ['format yaml'],
    o: ['format'],
    output: ['format'],
    v: ['debug or --version'],
    verbose: ['debug'],
    s: ['socket'],
    name: ['service'],
    follow: ['monitor', 'watch'],
    interval: ['watch'],
    timeout: ['read-timeout-ms'],
    wait: ['monitor'],
    message: ['comment'],
    reason: ['comment'],
    force: ['yes'],
    check: ['dry-run'],
    n: ['count', 'dry-run'],
    limit: ['count'],
    c: ['config'],
    file: ['from-file', 'config', 'output'],
    for: ['time'],
    time: ['for'],
    ttl: ['for', 'time'],
    duration: ['for', 'time'],
  }),
);
