// Reads Prometheus's text format and OpenMetrics into families that the former can express.
import { BOUND_LABELS, type Family, type Sample, sampleNamesOf, validName, type Warn } from './metric-families.js';

const HEADER = /^#[ \t]*(HELP|TYPE)[ \t]+(\S+)[ \t]*(.*)$/s;
const NAME = /^[^\s{}"]+/;
const LABEL = /[ \t]*([^=,{}"]*)=[ \t]*"([^"\\]*(?:\\.[^"\\]*)*)"[ \t]*(?:,|(?=\}))/sy;
const DECIMAL = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
const QUOTED_LENGTH = 120;

/** OpenMetrics's further types become gauges. Any other, such as `unknown`, is untyped. */
const TYPES = new Map<string | undefined, Family['type']>([
  ['counter', 'counter'],
  ['gauge', 'gauge'],
  ['histogram', 'histogram'],
  ['summary', 'summary'],
  ['info', 'gauge'],
  ['stateset', 'gauge'],
]);

/** What the comments above some samples say. */
interface Header {
  name: string;
  HELP?: string;
  TYPE?: string;
}

/** Exemplars and units are dropped. A line that Prometheus would refuse is left out, with a warning. */
export function readPrometheus(text: string, warn: Warn): Family[] {
  const lines = text.split('\n').map((line) => line.trim());
  const isOpenMetrics = lines.includes('# EOF');
  const families: Family[] = [];
  const bySampleName = new Map<string, Family>();
  const add = (header: Header): Family => {
    const family = familyOf(header, isOpenMetrics);
    families.push(family);
    for (const name of sampleNamesOf(family)) bySampleName.set(name, family);
    return family;
  };
  let header: Header | undefined;
  const refused: string[] = [];
  for (const line of lines) {
    const [, keyword, name = '', rest = ''] = HEADER.exec(line) ?? [];
    if (keyword === 'HELP' || keyword === 'TYPE') {
      if (header && (header.name !== name || keyword in header)) {
        add(header);
        header = undefined;
      }
      header = { ...header, name, [keyword]: rest };
    } else if (line !== '' && !line.startsWith('#')) {
      if (header) add(header);
      header = undefined;
      const sample = readSample(line, isOpenMetrics);
      const family = sample && (bySampleName.get(sample.name) ?? add({ name: sample.name }));
      if (family && hasValidBound(sample, family)) family.samples.push(sample);
      else refused.push(line);
    }
  }
  if (header) add(header);
  if (refused[0] !== undefined) {
    const more = refused.length > 1 ? `, as are ${refused.length - 1} more` : '';
    warn(`The line ${JSON.stringify(refused[0].slice(0, QUOTED_LENGTH))} is no valid sample and is left out${more}.`);
  }
  return families;
}

function familyOf({ name, HELP = '', TYPE }: Header, isOpenMetrics: boolean): Family {
  const type = TYPE?.toLowerCase();
  // OpenMetrics names these families without the suffix that their samples have.
  const suffix = !isOpenMetrics ? '' : type === 'counter' ? '_total' : type === 'info' ? '_info' : '';
  return { name: metricName(name) + suffix, type: TYPES.get(type) ?? 'untyped', help: unescaped(HELP), samples: [] };
}

function readSample(line: string, isOpenMetrics: boolean): Sample | undefined {
  const [name] = NAME.exec(line) ?? [];
  if (name === undefined) return undefined;
  const labelled = readLabels(line.slice(name.length).trimStart());
  if (!labelled) return undefined;
  const [beforeExemplar = ''] = labelled.rest.split('#', 1);
  const [given = '', time, ...extra] = beforeExemplar.trim().split(/[ \t]+/);
  const value = readNumber(given);
  if (value === undefined || extra.length > 0) return undefined;
  const sample = { name: metricName(name), labels: labelled.labels, value };
  if (time === undefined) return sample;
  const timestampMs = Math.round((readNumber(time) ?? Number.NaN) * (isOpenMetrics ? 1000 : 1));
  return Number.isSafeInteger(timestampMs) ? { ...sample, timestampMs } : undefined;
}

/** Takes the labels, if any, from the start of a text. */
function readLabels(text: string): { labels: Sample['labels']; rest: string } | undefined {
  if (!text.startsWith('{')) return { labels: {}, rest: text };
  const labels = new Map<string, string>();
  let end = 1;
  LABEL.lastIndex = end;
  for (let match = LABEL.exec(text); match; match = LABEL.exec(text)) {
    const [, given = '', value = ''] = match;
    // prom-client does not check the names of a registry's default labels.
    const label = validName(given.trim());
    if (labels.has(label) || label === '__name__') return undefined;
    labels.set(label, unescaped(value));
    end = LABEL.lastIndex;
  }
  const rest = text.slice(end).trimStart();
  return rest.startsWith('}') ? { labels: Object.fromEntries(labels), rest: rest.slice(1) } : undefined;
}

function hasValidBound({ labels }: Sample, { type }: Family): boolean {
  const label = BOUND_LABELS[type];
  const bound = label && labels[label];
  return bound === undefined || readNumber(bound) !== undefined;
}

/** As Go reads a decimal float, which is in any letter case: prom-client writes `Nan`. */
function readNumber(text: string): number | undefined {
  if (/^nan$/i.test(text)) return Number.NaN;
  if (/^[+-]?inf(?:inity)?$/i.test(text)) return text.startsWith('-') ? -Infinity : Infinity;
  return DECIMAL.test(text) && Number.isFinite(Number(text)) ? Number(text) : undefined;
}

/** A metric's name, unlike a label's, may hold colons. */
function metricName(name: string): string {
  return name.replace(/[^\w:]/g, '_').replace(/^\d/, '_$&');
}

/** Half a surrogate pair is replaced here, as UTF-8 will do, so that labels which end up equal compare as equal. */
function unescaped(text: string): string {
  return text.replace(/\\([\\n"])/g, (_, char) => (char === 'n' ? '\n' : char)).replace(/\p{Cs}/gu, '\uFFFD');
}
