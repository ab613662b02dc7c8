import type { Logger as Pino } from 'pino';
import { type ControlPlane, searchFor } from '../index.js';
import { lazy } from '../support/lazy.js';
import { LoadError } from '../support/load.js';
import { printable, printableLines } from '../support/printable.js';
import { stderrDestination } from '../support/stderr.js';
import { messageOf } from '../support/thrown.js';

const COLOURS: Record<string, number> = { trace: 90, debug: 90, info: 32, warn: 33, error: 31, fatal: 31 };

/** The daemon's log on stderr: JSON lines, or plain ones on a terminal. Records set how much it says. */
export class DaemonLog {
  readonly logger: Pino;
  #wantsTag: (tag: string) => boolean = () => true;

  constructor() {
    const { pino } = lazy.pino();
    const stderr = stderrDestination();
    const isWanted = (fields: unknown, level: number): boolean => {
      const tag = (fields as { tag?: unknown } | undefined)?.tag;
      return level > 20 || typeof tag !== 'string' || this.#wantsTag(tag);
    };
    this.logger = pino(
      {
        base: { pid: process.pid },
        timestamp: pino.stdTimeFunctions.isoTime,
        hooks: {
          logMethod(args, method, level) {
            if (isWanted(args[0], level)) method.apply(this, args);
          },
        },
      },
      process.stderr.isTTY ? { write: (line) => stderr.write(readable(JSON.parse(line), pino.levels.labels)) } : stderr,
    );
  }

  /** Follows whichever of the `diags` records are defined. */
  follow({ records }: ControlPlane): void {
    const [level, debug, tags] = ['level', 'debug.enabled', 'debug.tags']
      .map((name) => `diags.${name}`)
      .map((name) => [name, `proxy.config.${name}`].find((spelling) => records.describe(spelling)))
      .map((name) => (name === undefined ? undefined : records.get(name)));
    const update = (): void => {
      this.logger.level = Number(debug?.value) > 0 ? 'debug' : String(level?.value ?? 'info');
      this.#wantsTag = tagSearch(String(tags?.value ?? ''), this.logger);
    };
    for (const record of [level, debug, tags]) record?.onChange(update);
    update();
  }
}

/** The record may serve another program too, so a pattern that we cannot read is no reason to refuse it. */
function tagSearch(pattern: string, log: Pino): (tag: string) => boolean {
  let search: ((tag: string) => boolean) | undefined;
  return (tag) => {
    try {
      search ??= searchFor(pattern);
    } catch (error) {
      if (error instanceof LoadError) return true;
      log.warn({}, `diags.debug.tags is no pattern, so every tag is logged: ${messageOf(error)}`);
      search = () => true;
    }
    return search(tag);
  };
}

function readable(entry: Record<string, unknown>, labels: Record<number, string>): string {
  const { time, level, msg, pid: _pid, err, stack: ownStack, ...fields } = entry;
  const stack = (err as Error | undefined)?.stack ?? ownStack;
  const label = labels[level as number] ?? '';
  const paint = (code: number | undefined, text: string): string =>
    process.env.NO_COLOR ? text : `\x1b[${code}m${text}\x1b[0m`;
  const details = Object.entries(fields).map(
    ([key, value]) => ` ${paint(90, `${printable(key)}=`)}${printable(JSON.stringify(value))}`,
  );
  const head = `${paint(90, String(time).slice(11, 19))} ${paint(COLOURS[label], label.padEnd(5))}`;
  return `${head} ${printableLines(String(msg ?? ''))}${details.join('')}\n${stack ? `${printableLines(String(stack))}\n` : ''}`;
}
