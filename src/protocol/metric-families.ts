// Metrics as plain data, in Prometheus's model, and the rules that keep the names of one export apart.

export interface Sample {
  /** Its family's name, or that with `_bucket`, `_sum` or `_count`. */
  name: string;
  labels: Record<string, string>;
  value: number;
  timestampMs?: number;
}

export interface Family {
  name: string;
  type: 'counter' | 'gauge' | 'histogram' | 'summary' | 'untyped';
  help: string;
  samples: Sample[];
}

export type FamilyName = Pick<Family, 'name' | 'type'>;

/** Is told, in a sentence, of whatever had to be renamed or left out. */
export type Warn = (warning: string) => void;

/** A number, under a name that may have any characters. */
export interface Reading {
  name: string;
  kind: 'counter' | 'gauge';
  description?: string | undefined;
  value: number;
  /** In place of `value`, if there is one for each process. */
  series?: Pick<Sample, 'labels' | 'value'>[];
}

/** The label that tells apart the parts of one distribution. Its value must be a number. */
export const BOUND_LABELS: Partial<Record<Family['type'], string>> = { histogram: 'le', summary: 'quantile' };

export function sampleNamesOf({ name, type }: Family): string[] {
  if (type === 'histogram') return [`${name}_bucket`, `${name}_sum`, `${name}_count`];
  return type === 'summary' ? [name, `${name}_sum`, `${name}_count`] : [name];
}

/** A name that is valid both for a metric and for a label. */
export function validName(name: string): string {
  return name.replace(/\W/g, '_').replace(/^(?=\d|$)/, '_');
}

/** Dots become underscores, and a counter's name ends in `_total`. Where `a.b` and `a_b` meet, the later is numbered. */
export function familiesOf(readings: Iterable<Reading>, warn: Warn): Family[] {
  const owners = new Map<string, string>();
  return Array.from(readings, ({ name: given, kind, description, value, series }) => {
    const [stem, suffix] =
      kind === 'counter' ? [validName(given).replace(/_total$/, ''), '_total'] : [validName(given), ''];
    const usual = stem + suffix;
    let name = usual;
    for (let copy = 2; owners.has(name); copy++) name = `${stem}_${copy}${suffix}`;
    if (name !== usual) warn(`${given} is exported as ${name}, since ${usual} clashes with ${owners.get(usual)}.`);
    owners.set(name, given);
    const samples = series?.map((one) => ({ name, ...one })) ?? [{ name, labels: {}, value }];
    return { name, type: kind, help: description || given, samples };
  });
}

/** Joins the families that have one name and type. Of two samples for the same series, the first is kept. */
export function mergeFamilies(families: Family[], warn: Warn): Family[] {
  const merged = new Map<string, Family>();
  const sources = new Map<string, Family>();
  const seen = new Set<string>();
  for (const family of families) {
    const id = `${family.type} ${family.name}`;
    const target = merged.get(id) ?? { ...family, samples: [] };
    merged.set(id, target);
    let repeats = 0;
    for (const sample of family.samples) {
      // All parts of a distribution must come from one source, or its buckets would not add up.
      const whole = keyOf(id, sample, BOUND_LABELS[family.type]);
      const series = keyOf(`${id} ${sample.name}`, sample);
      if (!sources.has(whole)) sources.set(whole, family);
      if (sources.get(whole) !== family || seen.has(series)) repeats++;
      else {
        seen.add(series);
        target.samples.push(sample);
      }
    }
    if (repeats > 0)
      warn(`${family.name} clashes with a metric of the same name and labels, so only the first is kept.`);
  }
  return [...merged.values()];
}

/** To Prometheus, the order of labels means nothing, and an empty label is no label. */
function keyOf(name: string, { labels }: Sample, ignored?: string): string {
  const names = Object.keys(labels).filter((label) => label !== ignored && labels[label] !== '');
  return JSON.stringify([name, names.sort().map((label) => [label, labels[label]])]);
}

/** Leaves out each family that needs a name which is taken, since one repeated name spoils a whole scrape. */
export function withoutClashes(families: Family[], warn: Warn, taken?: ReadonlyMap<string, FamilyName>): Family[] {
  const owners = new Map<string, Family>();
  return families.filter((family) => {
    const names = [family.name, ...sampleNamesOf(family)];
    const owner = names.map((name) => taken?.get(name) ?? owners.get(name)).find(Boolean);
    if (owner)
      warn(`The ${family.type} ${family.name} is left out, since it clashes with the ${owner.type} ${owner.name}.`);
    else for (const name of names) owners.set(name, family);
    return !owner;
  });
}
