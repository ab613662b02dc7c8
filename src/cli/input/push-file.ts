import path from 'node:path';
import { RpcError } from '../../client/errors.js';
import { type Problem, ProblemCode } from '../../protocol/errors.js';
import { placeProblem, readSection, type Setting } from '../../protocol/records-document.js';
import type { YamlFile } from '../../protocol/yaml-file.js';
import { MASK } from '../../support/secrets.js';
import { messageOf } from '../../support/thrown.js';
import { isMap } from '../../support/values.js';
import type { Commit } from '../output/commits.js';
import type { Export } from '../output/records-tree.js';
import type { Server } from '../server/server.js';
import { readYamlInput } from './files.js';
import { readContents } from './push-contents.js';

const SECTIONS = ['records', 'files', 'templates'];
const RECORD_CODES: number[] = [ProblemCode.RecordNotFound, ProblemCode.ReadOnly, ProblemCode.NoAccess];
/** A refused value has one code for records and files, so only its wording tells which it is about. */
const RECORD_REASON = /^\S+: (?:the value|the item|it is named twice)/;

/** The file that `config apply` takes, which knows where each of its records and files stands. */
export class PushFile {
  private constructor(
    private readonly yaml: YamlFile,
    private readonly records: ReadonlyMap<string, Setting>,
    private readonly files: ReadonlyMap<string, Setting>,
    private readonly templates: ReadonlyMap<string, Setting>,
  ) {}

  /**
   * @param exported the settings to read it against, which gives each record its full name
   * @throws an error that lists every problem with its place
   */
  static async read(name: string, server: Server, exported?: Export): Promise<PushFile> {
    const yaml = await readYamlInput(name);
    if (yaml.documents.some((document) => isMap(document) && 'jsonrpc' in document)) {
      throw new Error(`${yaml.name} is a whole request. Send it with "sockctl rpc file".`);
    }
    // For a later document to win, two spellings of one name must be known for the same, which takes the prefix.
    const live = exported ?? (yaml.documents.length > 1 ? await server.callQuietly('admin_config_export') : undefined);
    const fullName = (name: string): string =>
      [name, `${live?.prefix}.${name}`].find((spelling) => Object.hasOwn(live?.records ?? {}, spelling)) ?? name;
    // A single document is sent as the tree that it is, and the server tells its groups from its maps.
    const isWhole = (name: string): boolean =>
      !live || isMap(live.records[fullName(name)]) || live.records[fullName(name)] === MASK;
    const { files, problems } = readContents(yaml, path.dirname(name), 'files');
    const templates = readContents(yaml, path.dirname(name), 'templates');
    problems.push(...templates.problems);
    let records = new Map<string, Setting>();
    try {
      records = readSection(yaml, 'records', SECTIONS, fullName, isWhole);
    } catch (error) {
      problems.unshift(messageOf(error));
    }
    if (problems.length > 0) throw new Error(problems.join('\n'));
    if (!yaml.documents.some((document) => isMap(document) && SECTIONS.some((key) => isMap(document[key])))) {
      throw new Error(`${yaml.name} is empty under "records:". To push no records on purpose, write "records: {}".`);
    }
    return new PushFile(yaml, records, files, templates.files);
  }

  has(record: string): boolean {
    return this.records.has(record);
  }

  /** Without the records that it gives just as they were exported. */
  changedFrom({ records }: Export): PushFile {
    const changed = [...this.records].filter(
      ([name, { value }]) => JSON.stringify(value) !== JSON.stringify(records[name]),
    );
    return new PushFile(this.yaml, new Map(changed), this.files, this.templates);
  }

  push(server: Server, params: object): Promise<Commit> {
    return this.send((content) => server.call('admin_config_apply', { ...content, ...params }));
  }

  /** @throws RpcError whose problems start with their places */
  async send<Result>(call: (content: { records: object; files: object }) => Promise<Result>): Promise<Result> {
    try {
      // An older server refuses a param that it does not know.
      const templates = this.templates.size > 0 && { templates: valuesOf(this.templates) };
      return await call({ records: valuesOf(this.records), files: valuesOf(this.files), ...templates });
    } catch (error) {
      if (!(error instanceof RpcError)) throw error;
      throw new RpcError(error.method, { ...error.toJSON(), data: error.data.map((problem) => this.#place(problem)) });
    }
  }

  /** Puts `file:line:column` before a problem that the server found. A record and a file may share a name. */
  #place(problem: Problem): Problem {
    const { code, message } = problem;
    const isAboutRecord = RECORD_CODES.includes(code) || RECORD_REASON.test(message);
    const [, file] =
      (!isAboutRecord && [...this.files, ...this.templates].find(([name]) => message.startsWith(`${name}: `))) || [];
    if (file) return { ...problem, message: `${this.yaml.where(file.source)}: ${message}` };
    return placeProblem(problem, this.yaml, this.records);
  }
}

function valuesOf(settings: ReadonlyMap<string, Setting>): object {
  return Object.fromEntries([...settings].map(([name, { value }]) => [name, value]));
}
