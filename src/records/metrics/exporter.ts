import { type Family, familiesOf, type Reading, type Warn, withoutClashes } from '../../protocol/metric-families.js';
import { writePrometheus } from '../../protocol/prometheus.js';
import type { Logger } from '../../support/logger.js';
import { detach } from '../../support/returned.js';
import { Headers } from './headers.js';

/** All metrics at one moment, as plain data. */
export interface MetricSnapshot {
  declared: (Reading & { replaceable: boolean })[];
  /** The built-in metrics with labels. The first release neither sends nor reads them. */
  labelled?: Reading[];
  included: Family[];
  /** One for each registry, or metric of one, that could not be read. */
  errors: Error[];
  warnings: string[];
}

/** Writes snapshots in Prometheus's format, and logs each warning once and not at every scrape. */
export class Exporter {
  #warnings = new Set<string>();
  #headers = new Headers([]);

  constructor(
    private readonly log: Logger,
    private readonly scrub: (text: string) => string,
  ) {}

  write(snapshot: MetricSnapshot, onWarning: Warn | undefined): string {
    const { declared, labelled = [], included, errors, warnings: earlier } = snapshot;
    // The built-in metrics alone would pass for a good scrape.
    if (errors[0] && included.length === 0 && declared.every(({ replaceable }) => replaceable)) throw errors[0];
    const warnings = new Set([...errors.map(({ message }) => message), ...earlier].map(this.scrub));
    const warn: Warn = (warning) => warnings.add(this.scrub(warning));
    const own = declared.filter(({ replaceable }) => !replaceable);
    const builtIn = declared.filter(({ replaceable }) => replaceable);
    if (!this.#headers.fit(own)) this.#headers = new Headers(own);
    for (const warning of this.#headers.warnings) warn(warning);
    // Where two have one name, the earlier one keeps it.
    const others = [...included, ...familiesOf(builtIn, warn), ...familiesOf(labelled, warn)];
    const text = this.#headers.write(own) + writePrometheus(withoutClashes(others, warn, this.#headers.families));
    for (const warning of warnings) {
      if (!this.#warnings.has(warning)) this.log.warn({}, warning);
      detach(onWarning?.(warning));
    }
    this.#warnings = warnings;
    return text;
  }
}

/** What a registry threw may be anything, and only plain data can go to another thread or process. */
export function withoutCause({ message }: Error): Error {
  return new Error(message);
}
