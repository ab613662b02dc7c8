// Formats that several commands share.
import { isMap } from '../../support/values.js';

/** JSON on one line, spaced as traffic_ctl spaces it, since scripts search its output as text. */
export function spacedJson(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(spacedJson).join(', ')}]`;
  if (!isMap(value)) return JSON.stringify(value ?? null);
  const entries = Object.entries(value).filter(([, item]) => item !== undefined);
  return `{${entries.map(([key, item]) => `${JSON.stringify(key)}: ${spacedJson(item)}`).join(', ')}}`;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** The first few of `count` things, and how many more there are. */
export function abridged(first: string[], separator: string, count: number): string {
  return first.join(separator) + (count > first.length ? ` and ${count - first.length} more` : '');
}

/** An ISO time without its fraction of a second. */
export function toTheSecond(time: string): string {
  return time.replace(/\.\d+/, '');
}

const SPARKS = '▁▂▃▄▅▆▇█';

/** One bar of a sparkline, for a share from 0 to 1. */
export function spark(share: number): string {
  return SPARKS.charAt(Math.round(share * (SPARKS.length - 1)));
}
