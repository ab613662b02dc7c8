// Writes Prometheus's text format, version 0.0.4.
import type { Family, Sample } from './metric-families.js';

/** The families must have valid names, and no clashes among them. */
export function writePrometheus(families: Family[]): string {
  return families.map((family) => writeHeader(family) + writeSamples(family.samples)).join('');
}

/** Joined, since V8 would keep a template's result as a tree of its parts, and walk that at each use. */
export function writeHeader({ name, type, help }: Family): string {
  return [`# HELP ${name} ${escaped(help.trim() || name)}`, `# TYPE ${name} ${type}`, ''].join('\n');
}

export function writeSamples(samples: Sample[]): string {
  const timeOf = ({ timestampMs }: Sample): string => (timestampMs === undefined ? '' : ` ${timestampMs}`);
  return samples.map((sample) => `${seriesName(sample)} ${writeValue(sample.value)}${timeOf(sample)}\n`).join('');
}

export function writeValue(value: number): string {
  return Number.isFinite(value) ? String(value) : String(value).replace('Infinity', 'Inf');
}

/** Such as `visits_total{route="/"}`. */
export function seriesName({ name, labels }: Sample): string {
  const pairs = Object.entries(labels).map(([label, value]) => `${label}="${escaped(value).replaceAll('"', '\\"')}"`);
  return pairs.length > 0 ? `${name}{${pairs.join(',')}}` : name;
}

function escaped(text: string): string {
  return text.replaceAll('\\', '\\\\').replaceAll('\n', '\\n');
}
