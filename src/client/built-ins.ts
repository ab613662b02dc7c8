// The built-in methods and events as they are on the wire. test/library/typed-client.test.mjs holds them to the server.
import type * as call from '../protocol/call.js';
import type { Json, MethodType as Method } from '../protocol/method-types.js';
import type { Role } from '../protocol/roles.js';

// Aliases, not interfaces: a caller can cast one to a record, and its declaration files need no name for one.
type Job = Json<call.Job>;
type Who = Json<call.Who>;
type Tree = Record<string, unknown>;
/** A method that ignores its params. */
type Plain<Result> = Method<unknown, Result>;
/** A method that has no result. */
type Action<Params = unknown> = Method<Params, 'success'>;
type Flag = 'true' | 'false';
type Content = string | { base64: string };
type GivenRole = 'read' | 'write' | string[];
type Reason = 'active' | 'local' | 'manual' | 'self_detect';

type Change = {
  name: string;
  from: unknown;
  to: unknown;
};
type FileDiff = {
  name: string;
  path: string;
  diff: string;
  note?: string;
};
type Version = {
  version: number;
  time: string;
  who: Who;
  comment: string;
  changes: Change[];
};
type Commit = {
  version: number;
  changes: Change[];
  restart_required: string[];
  confirm_by?: string;
  until?: string;
  files?: FileDiff[];
  notes?: string[];
};
type Push = {
  records?: Tree | null;
  files?: Record<string, string | Tree | null>;
  reset?: string[];
  replace?: boolean;
  comment?: string;
  dry_run?: boolean;
  no_apply?: boolean;
  if_version?: number;
  for_seconds?: number;
  confirm_within?: number;
};
type EntryChange = {
  record_name: string;
  comment?: string;
  dry_run?: boolean;
};
type FoundRecord = {
  record_name: string;
  record_type: string;
  version: string;
  registered: Flag;
  raw_stat_block: string;
  order: string;
  record_class: string;
  overridable: Flag;
  data_type: 'INT' | 'FLOAT' | 'STRING' | 'COUNTER';
  current_value: string;
  default_value: string;
  description?: string;
  value_type?: string;
  config_meta?: {
    access_type: string;
    update_status: string;
    update_type: string;
    checktype: string;
    source: string;
    check_expr: string;
    source_variable?: string;
  };
  stat_meta?: { persist_type: string };
};
export type ReloadTask = {
  config_token: string;
  status: 'in_progress' | 'success' | 'fail';
  description: string;
  config_key: string;
  filename: string;
  meta: { created_time_ms: string; last_updated_time_ms: string; main_task: Flag };
  logs: { level: string; text: string }[];
  sub_tasks: ReloadTask[];
};
type ReloadOutcome = {
  token?: string;
  errors?: { message: string; code: string }[];
};
type Status = {
  initialized_done: Flag;
  is_ssl_handshaking_stopped: Flag;
  is_draining: Flag;
  is_event_system_shut_down: Flag;
  thread_groups: { name: string; count: string; started: Flag }[];
  is_responding: Flag;
  unresponsive_ms: string;
  pid: string;
  config_version: string;
  restart_required: string[];
  confirm_by?: string;
  fleet_push?: string;
  problems: string[];
  role?: 'leader' | 'follower';
  temporary?: { name: string; until: string }[];
  is_drain_kept?: Flag;
};
type Host<Note = unknown> = {
  name: string;
  up: boolean;
  down: { [Why in Reason]?: { since: number; seconds: number } & Note };
};
type AccessRequest = {
  id: number;
  kind: 'token' | 'user';
  name: string;
  who: Who;
  expires: string;
};

type FleetChange = Pick<Push, 'records' | 'files' | 'reset' | 'replace'> & { allow_secrets?: boolean };
type Rollout = { waves?: (number | string)[]; bake_seconds?: number; dry_run?: boolean; comment?: string };
type FleetPush = { version: number; members: number; changed: number; waves: number[]; notes: string[] };

/** The methods that only a member of a fleet has. */
export interface FleetMethods {
  admin_fleet_apply: Method<FleetChange & Rollout, FleetPush>;
  admin_fleet_rollback: Method<{ version?: number } & Rollout, FleetPush>;
  admin_fleet_sync: Method<Rollout, FleetPush>;
  admin_fleet_diff: Method<FleetChange & { version?: number; of?: 'apply' | 'rollback' | 'sync' }, Commit>;
  admin_fleet_abort: Plain<{ id: string }>;
  admin_fleet_status: Plain<{
    name: string;
    member: string;
    version: number;
    push?: { id: string; version: number; member: string; wave: number; waves: number };
    failure?: { id: string; time: string; reasons: string[] };
    members: {
      name: string;
      state: 'in_sync' | 'trying' | 'drifted' | 'refused' | 'ahead' | 'away';
      version: number;
      error?: string;
    }[];
  }>;
  admin_fleet_history: Plain<{
    versions: {
      version: number;
      time: string;
      who: string;
      member: string;
      comment: string;
      names: string[];
      count: number;
    }[];
  }>;
}

export interface BuiltInEvents {
  config: Version;
  drain: { draining: boolean; no_new_connections: boolean; who: Who };
  hosts: Host;
  jobs: Job;
}

export interface BuiltInMethods {
  admin_lookup_records: Method<
    { record_name?: string; record_name_regex?: string; rec_types?: (number | string)[] }[],
    { recordList: { record: FoundRecord }[]; errorList: { code: string; message: string; record_name: string }[] }
  >;
  get_metrics_text: Plain<{ text: string; warnings?: string[] }>;

  admin_config_set_records: Method<
    { record_name: string; record_value: unknown; with_commit?: unknown }[],
    { record_name: string; update_type: string; commit?: Commit }[]
  >;
  admin_config_apply: Method<Push, Commit>;
  admin_config_rollback: Method<{ version?: number; if_version?: number; dry_run?: boolean }, Commit>;
  admin_config_confirm: Action<{ version?: number }>;
  admin_config_history: Method<{ count?: number; record?: string }, { versions: Version[] }>;
  admin_config_export: Method<{ version?: number }, { version: number; prefix: string; records: Tree }>;
  admin_config_schema: Plain<Tree>;
  admin_config_add: Method<EntryChange & { item: unknown; key?: string }, Commit>;
  admin_config_remove: Method<EntryChange & { entry: unknown }, Commit>;
  admin_config_get_files: Plain<{ files: Record<string, Content> }>;
  admin_config_render: Method<{ name: string }, { content: Content | null }>;
  admin_config_drift: Plain<{ files: FileDiff[] }>;
  admin_config_diff: Method<{ from: number; to?: number }, { changes: Change[]; files: FileDiff[] }>;
  'filemanager.get_files_registry': Plain<{
    config_registry: {
      file_path: string;
      config_record_name: string;
      parent_config: string;
      root_access_needed: Flag;
      is_required: Flag;
    }[];
  }>;
  admin_config_reload: Method<
    { token?: string; force?: boolean; configs?: Tree | null },
    ReloadOutcome & { created_time?: string; message?: string[]; commit?: Commit }
  >;
  get_reload_config_status: Method<{ token?: string; count?: number }, ReloadOutcome & { tasks?: ReloadTask[] }>;

  get_server_status: Plain<{ data: Status }>;
  get_server_processes: Plain<{
    processes: {
      pid: number;
      role: 'leader' | 'follower';
      socket?: string;
      version: number;
      is_responding: boolean;
      is_behind: boolean;
    }[];
  }>;
  get_server_load: Plain<{
    processes: {
      pid: number;
      role: 'leader' | 'follower';
      socket?: string;
      is_responding: boolean;
      is_behind: boolean;
      event_loop_delay_ms?: number;
      cpu_seconds?: number;
      resident_bytes?: number;
      heap_used_bytes?: number;
      uptime_seconds?: number;
    }[];
  }>;
  get_server_backtrace: Plain<{
    state: 'idle' | 'running' | 'native';
    frames: { function: string; file: string; line: number; column: number }[];
  }>;
  admin_server_start_profile: Action<{ seconds: number }>;
  admin_server_start_heap_snapshot: Action;
  get_server_capture: Plain<{ state: 'recording' | 'sending' | 'done'; amount: number; base64: string }>;
  get_server_health: Plain<{
    is_healthy: boolean;
    is_ready: boolean;
    is_draining: boolean;
    checks: {
      name: string;
      outcome: 'passed' | 'failed' | 'timeout';
      time_ms: number;
      message?: string;
      pid?: number;
    }[];
  }>;
  get_server_in_flight: Plain<{ requests: number; servers: number; uncounted_pids: number[]; is_draining: boolean }>;
  admin_server_start_drain: Action<{ no_new_connections?: boolean; keep?: boolean }>;
  admin_server_stop_drain: Action;
  admin_plugin_send_basic_msg: Method<
    { tag: string; data?: string; count?: boolean },
    'success' | { subscribers: number }
  >;
  show_registered_handlers: Plain<{ methods: string[] }>;
  get_service_descriptor: Plain<{
    methods: {
      name: string;
      type: 'method';
      provider: string;
      privileged: Flag;
      schema: { description: string; params?: Tree; result?: Tree };
    }[];
  }>;

  admin_host_set_status: Action<{
    operation: 'up' | 'down';
    host: string[];
    reason?: Reason;
    time?: number;
    comment?: string;
  }>;
  admin_host_get_status: Method<string[], { statusList: { hostname: string; status: string }[]; errorList: string[] }>;
  admin_host_describe: Plain<{ hosts: Host<{ who?: string; comment?: string }>[]; used: string[] }>;

  admin_auth_list: Plain<{
    users: { name: string; role: Role; created: string }[];
    tokens: { id: number; name: string; role: Role; user?: string; created: string }[];
    requests: AccessRequest[];
  }>;
  admin_auth_add_user: Action<{ name: string; password: string; role: GivenRole }>;
  admin_auth_remove_user: Action<{ name: string }>;
  admin_auth_create_token: Method<{ name: string; role: GivenRole }, { id: number; token: string }>;
  admin_auth_revoke_token: Action<{ id: number }>;
  admin_auth_approve: Method<{ id?: number; role: GivenRole }, AccessRequest>;

  'rpc.discover': Plain<Tree & { openrpc: string; info: Tree; methods: (Tree & { name: string })[] }>;
  'rpc.session': Action;
  'rpc.subscribe': Method<{ topics?: string[] }, { topics: string[]; sequence: number }>;
  'rpc.unsubscribe': Method<{ topics?: string[] }, { topics: string[] }>;
  'rpc.jobs': Plain<{ jobs: Job[] }>;
  'rpc.cancel': Action<{ job?: number; id?: string }>;
  'rpc.login': Method<
    { token?: string; username?: string; password?: string; device?: string },
    { name: string; role: Role; token?: string }
  >;
  'rpc.logout': Action;
  'rpc.whoami': Plain<{ who: Who; roles: (Role | 'owner')[]; logged_in: boolean; setup_required: boolean }>;
  'rpc.revoke': Action<{ id?: number }>;
  'rpc.request_access': Method<{ device?: string; username?: string; password?: string }, { request: number }>;
  'rpc.await_access': Method<{ request: number }, Tree>;
}
