import { type FamilyName, familiesOf, type Reading } from '../../protocol/metric-families.js';
import { writeHeader, writeSamples, writeValue } from '../../protocol/prometheus.js';

/** All of the export of some readings but their values. Making it is most of a scrape's work, so it is kept. */
export class Headers {
  readonly warnings: string[] = [];
  /** By exported name, in the order of the readings. */
  readonly families = new Map<string, FamilyName & { text: string }>();

  constructor(private readonly readings: Reading[]) {
    for (const family of familiesOf(readings, (warning) => this.warnings.push(warning)))
      this.families.set(family.name, { name: family.name, type: family.type, text: writeHeader(family) });
  }

  /** A reading's exported name depends on all that come before it, so any difference outdates the whole. */
  fit(readings: Reading[]): boolean {
    const isSame = ({ name, kind, description }: Reading, at: number): boolean => {
      const kept = this.readings[at];
      return kept?.name === name && kept.kind === kind && kept.description === description;
    };
    return readings.length === this.readings.length && readings.every(isSame);
  }

  /** @param readings which these headers must fit */
  write(readings: Reading[]): string {
    let [all, at] = ['', 0];
    for (const { name, text } of this.families.values()) {
      const { value, series } = readings[at++] as Reading;
      all += text;
      all += series ? writeSamples(series.map((one) => ({ name, ...one }))) : `${name} ${writeValue(value)}\n`;
    }
    return all;
  }
}
