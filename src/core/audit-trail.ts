import fs from 'node:fs';
import path from 'node:path';
import type { Logger as Pino } from 'pino';
import { lazy, once } from '../support/lazy.js';
import type { Logger } from '../support/logger.js';
import { wrapError } from '../support/thrown.js';
import { rememberFolder } from '../system/folders.js';

/** Where audit lines go: a file of their own, or else the log, whatever its level. */
export class AuditTrail {
  readonly #file: string | undefined;
  readonly #logger: () => Pick<Logger, 'info'>;
  #fd: number | undefined;
  #hasFailedToFollow = false;
  #remakeFolder: (() => void) | undefined;

  constructor(
    file: string | undefined,
    private readonly log: Logger,
  ) {
    this.#file = file && path.resolve(file);
    if (file) {
      const { pino } = lazy.pino();
      const logger = pino(
        { base: null, timestamp: pino.stdTimeFunctions.isoTime },
        { write: (line) => this.#append(line) },
      );
      this.#logger = () => logger;
    } else this.#logger = once(() => atAnyLevel(log));
  }

  info(fields: object, message: string): void {
    this.#logger().info(fields, message);
  }

  /** Opens the file, or opens it anew after it has been rotated. If that fails, the old one stays in use. */
  open(): void {
    if (!this.#file) return;
    try {
      this.#remakeFolder?.();
      fs.mkdirSync(path.dirname(this.#file), { recursive: true, mode: 0o700 });
      const fd = fs.openSync(this.#file, 'a', 0o600);
      this.close();
      this.#fd = fd;
      this.#remakeFolder = rememberFolder(path.dirname(this.#file));
    } catch (error) {
      throw wrapError(`Cannot open the audit file ${this.#file}`, error);
    }
  }

  close(): void {
    if (this.#fd !== undefined) fs.closeSync(this.#fd);
    this.#fd = undefined;
  }

  /** Opens the file anew if its path no longer leads to it. While that fails, the old one takes the lines. */
  #follow(fd: number): void {
    try {
      const open = fs.fstatSync(fd, { bigint: true });
      const named = fs.statSync(this.#file as string, { bigint: true, throwIfNoEntry: false });
      if (named?.ino !== open.ino || named.dev !== open.dev) this.open();
      this.#hasFailedToFollow = false;
    } catch (error) {
      if (!this.#hasFailedToFollow)
        this.log.error({ err: error }, `Cannot open ${this.#file} anew, so audit lines go on to the old file`);
      this.#hasFailedToFollow = true;
    }
  }

  #append(line: string): void {
    try {
      if (this.#fd === undefined) throw new Error('It is not open.');
      this.#follow(this.#fd);
      fs.appendFileSync(this.#fd, line);
    } catch (error) {
      this.log.error({ err: error, line: JSON.parse(line) }, `Could not write to the audit file ${this.#file}`);
    }
  }
}

/** A logger whose lines are written whatever level the service's has, now or later. It leaves that level alone. */
function atAnyLevel(log: Logger): Pick<Logger, 'info'> {
  const host = log as Partial<Pino>;
  const child = host.levels && host.child?.({}, { level: 'info' });
  if (child && child !== host) {
    // A child that is made with the level that its parent has goes on following the parent.
    child.level = 'info';
    return child;
  }
  const method = (): keyof Logger =>
    host.level === 'warn' ? 'warn' : /^(error|fatal)$/.test(String(host.level)) ? 'error' : 'info';
  return { info: (fields, message) => log[method()](fields, message) };
}
