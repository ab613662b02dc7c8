import type { CommitResult } from '../src/plugin.js';
import type { ReloadTask } from '../src/protocol/schema/shapes.js';

/** Traffic Server's numbers for the levels of a log line. */
const [NOTE, ERROR] = ['3', '5'];
const MOST_LINES = 200;

/** One reload, remembered under its token so that its outcome can be learnt later. */
export class Reload {
  readonly created = new Date();
  #updated = this.created;
  #status: ReloadTask['status'] = 'in_progress';
  #logs: ReloadTask['logs'] = [];

  constructor(
    readonly token: string,
    /** The configs that it covers. They are one commit, and so share one outcome. */
    private readonly configs: { name: string; path: string }[],
  ) {}

  /** In the form `2026 Dec 21 11:53:05`, in UTC. */
  get createdTime(): string {
    const [, day, month, year, time] = this.created.toUTCString().split(' ');
    return `${year} ${month} ${day} ${time}`;
  }

  succeed({ version, changes }: CommitResult): void {
    const lines = changes.slice(0, MOST_LINES).map(({ name }) => `${name} changed`);
    this.#end('success', NOTE, [changes.length > 0 ? `Committed version ${version}` : 'No record changed', ...lines]);
  }

  fail(reason: string): void {
    this.#end('fail', ERROR, reason.split('\n').slice(0, MOST_LINES));
  }

  report(): ReloadTask {
    // traffic_ctl shows the logs of subtasks only, so the first of them carries ours.
    const subtasks = this.configs.map(({ name, path }, at) => this.#task(name, path, at === 0));
    const main = this.#task('', '', subtasks.length === 0);
    const description = `Main reload task - ${this.createdTime}`;
    return { ...main, description, meta: { ...main.meta, main_task: 'true' }, sub_tasks: subtasks };
  }

  #end(status: 'success' | 'fail', level: string, lines: string[]): void {
    this.#status = status;
    this.#updated = new Date();
    this.#logs = lines.map((text) => ({ level, text }));
  }

  #task(name: string, filename: string, hasLogs: boolean): ReloadTask {
    return {
      config_token: this.token,
      status: this.#status,
      description: name,
      config_key: name,
      filename,
      meta: {
        created_time_ms: String(this.created.getTime()),
        last_updated_time_ms: String(this.#updated.getTime()),
        main_task: 'false',
      },
      logs: hasLogs ? this.#logs : [],
      sub_tasks: [],
    };
  }
}
