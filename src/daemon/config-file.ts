import fs from 'node:fs';
import path from 'node:path';
import type { ControlPlane, ControlPlaneOptions, RecordInfo } from '../index.js';
import { SchemaChecker } from '../protocol/schema/checker.js';
import { normalize } from '../protocol/schema/normalize.js';
import { YamlFile } from '../protocol/yaml-file.js';
import { codeOf, messageOf, wrapError } from '../support/thrown.js';
import { isMap } from '../support/values.js';
import { CONFIG_SCHEMA } from './config-schema.js';

export const DEFAULT_CONFIG = path.join(__dirname, '../../../etc/sockctl.yaml');

type Section = Record<string, unknown>;

/** The file as its schema has passed it. */
interface Config {
  rpc?: { enabled?: boolean; unix?: Record<string, string | undefined> & { incoming_request_max_size?: number } };
  plugins?: string[];
  trusted_folders?: string[];
  record_definitions?: Record<string, Section & { type: RecordInfo['type'] }>;
  managed_files?: Record<string, Section>;
  programs?: Record<string, Section>;
  listeners?: Section[];
  limits?: Section;
  [key: string]: unknown;
}

/** The keys whose values are paths, which start at the config file's folder. */
const PATH_KEYS = [
  'state_dir',
  'records_file',
  'audit_file',
  'path',
  'dir',
  'rewrite_path',
  'config',
  'template',
  'socket',
  'password_file',
  'ca',
  'cert',
  'key',
  'lock_file',
];

/** The daemon's config file, checked, and able to set up a control plane. */
export class ConfigFile {
  readonly #file: YamlFile;
  readonly #folder: string;
  readonly #config: Config;

  /** @throws an error that lists every problem with its line */
  constructor(name: string) {
    try {
      this.#file = new YamlFile(name, fs.readFileSync(name));
    } catch (error) {
      throw codeOf(error) ? wrapError(`Cannot read the config file ${name}`, error) : error;
    }
    this.#folder = path.dirname(path.resolve(name));
    const [config = {}, second] = this.#file.documents;
    if (second !== undefined) throw new Error(`${name}: a config file holds one document.`);
    dropEmptySections(config, CONFIG_SCHEMA);
    this.#config = config as Config;
    const problems = new SchemaChecker(normalize(CONFIG_SCHEMA)).check(config, '');
    if (problems) throw new Error(problems.map((one) => this.#problemAt(one.path, one.message)).join('\n'));
  }

  get plugins(): string[] {
    return (this.#config.plugins ?? []).map((plugin) => path.resolve(this.#folder, plugin));
  }

  /** The library's options are the file's keys in camel case, but for those under `rpc`. */
  get options(): ControlPlaneOptions {
    const {
      rpc = {},
      plugins: _plugins,
      record_definitions: _records,
      managed_files = {},
      programs = {},
      limits,
      ...rest
    } = this.#config;
    const { sock_path_name, lock_path_name, incoming_request_max_size, restricted_api, backlog, mode, group } =
      rpc.unix ?? {};
    const options = this.#translate({
      ...rest,
      trusted_folders: rest.trusted_folders?.map((folder) => path.resolve(this.#folder, folder)),
      restricted_api,
      backlog,
      lock_file: lock_path_name,
      socket_group: group,
      socket: rpc.enabled === false ? false : sock_path_name,
      socket_mode: mode && Number.parseInt(mode.slice(-3), 8),
      limits: { max_request_bytes: incoming_request_max_size, ...limits },
    });
    return {
      ...(options as ControlPlaneOptions),
      managedFiles: this.#named(managed_files),
      programs: this.#named(programs),
    };
  }

  /** Whether it has a `check` command, which validating the config does not run. */
  get hasChecks(): boolean {
    const { managed_files = {}, programs = {} } = this.#config;
    return [...Object.values(managed_files), ...Object.values(programs)].some(({ check, preset }) => check ?? preset);
  }

  /** Puts the place of its declaration before a message about a managed file or a program. */
  place(message: string): string {
    const [, kind, name] = /^The (managed file|program)s? ([^\s:]+)/.exec(message) ?? [];
    const keys = [kind === 'program' ? 'programs' : 'managed_files', name as string];
    return kind ? this.#problemAt(keys, message) : message;
  }

  /** A config that defines none gets those of the built-in one. */
  declareRecords(plane: ControlPlane): void {
    (this.#config.record_definitions ? this : new ConfigFile(DEFAULT_CONFIG)).#declareRecords(plane);
  }

  #declareRecords(plane: ControlPlane): void {
    const problems: string[] = [];
    for (const [name, { type, ...options }] of Object.entries(this.#config.record_definitions ?? {})) {
      try {
        const inCamelCase = Object.entries(options).map(([key, value]) => [camelCase(key), value]);
        plane.records[type as 'int'](name, Object.fromEntries(inCamelCase));
      } catch (error) {
        problems.push(this.#problemAt(['record_definitions', name], messageOf(error)));
      }
    }
    if (problems.length > 0) throw new Error(problems.join('\n'));
  }

  #problemAt(keys: readonly string[], message: string): string {
    return this.#file.problemAt(this.#file.sourceAt(this.#config, keys), message);
  }

  /** Names stay as they are, and commands run in the config file's folder. */
  #named<T>(sections: Record<string, Section>): Record<string, T> {
    const translate = (one: Section): T => this.#translate(one.program ? one : { ...one, cwd: this.#folder }) as T;
    return Object.fromEntries(Object.entries(sections).map(([name, one]) => [name, translate(one)]));
  }

  #translate(value: unknown): unknown {
    if (Array.isArray(value)) return value.map((item) => this.#translate(item));
    if (!isMap(value)) return value;
    const entries = Object.entries(value)
      .filter(([, item]) => item !== undefined)
      .map(([key, item]) => [
        camelCase(key),
        PATH_KEYS.includes(key) && typeof item === 'string' ? path.resolve(this.#folder, item) : this.#translate(item),
      ]);
    return Object.fromEntries(entries);
  }
}

/** A section whose every line is commented out reads as null, and means what leaving it out does. */
function dropEmptySections(section: unknown, schema: { properties?: Record<string, { type?: unknown }> }): void {
  if (!isMap(section)) return;
  for (const [key, inner] of Object.entries(schema.properties ?? {})) {
    if (section[key] === null && (inner.type === 'object' || inner.type === 'array')) delete section[key];
    else dropEmptySections(section[key], inner as typeof schema);
  }
}

function camelCase(key: string): string {
  return key.replace(/_(.)/g, (_match, letter: string) => letter.toUpperCase());
}
