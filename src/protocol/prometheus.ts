// Writes Prometheus's text format, version 0.0.4.
import type { Family, Sample } from './metric-families.js';

/** The families must have valid names, and no clashes among them. */
export function writePrometheus(families: Family[]): string {
  let text = '';
  for (const { name, type, help, samples } of families) {
    text += `# HELP ${name} ${escaped(help.trim() || name)}\n# TYPE ${name} ${type}\n`;
    for (const sample of samples) {
      const time = sample.timestampMs === undefined ? '' : ` ${sample.timestampMs}`;
      text += `${seriesName(sample)} ${String(sample.value).replace('Infinity', 'Inf')}${time}\n`;
    }
  }
  return text;
}

/** Such as `visits_total{route="/"}`. */
export function seriesName({ name, labels }: Sample): string {
  const pairs = Object.entries(labels).map(([label, value]) => `${label}="${escaped(value).replaceAll('"', '\\"')}"`);
  return pairs.length > 0 ? `${name}{${pairs.join(',')}}` : name;
}

function escaped(text: string): string {
  return text.replaceAll('\\', '\\\\').replaceAll('\n', '\\n');
}
