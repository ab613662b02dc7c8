export interface Sample {
  name: string;
  kind: 'counter' | 'gauge';
  description?: string | undefined;
  value: number;
}

/** Prometheus's text format. Dots become underscores, and a counter's name ends in `_total`. */
export function writePrometheus(samples: Iterable<Sample>): string {
  const taken = new Set<string>();
  let text = '';
  for (const { name, kind, description, value } of samples) {
    const suffix = kind === 'counter' ? '_total' : '';
    const stem = name
      .replace(/\W/g, '_')
      .replace(/^\d/, '_$&')
      .replace(/_total$/, '');
    // `a.b` and `a_b` would collide, and one repeated name spoils a whole scrape.
    let unique = stem + suffix;
    for (let copy = 2; taken.has(unique); copy++) unique = `${stem}_${copy}${suffix}`;
    taken.add(unique);
    const help = (description || name).replaceAll('\\', '\\\\').replaceAll('\n', '\\n');
    text += `# HELP ${unique} ${help}\n# TYPE ${unique} ${kind}\n${unique} ${String(value).replace('Infinity', 'Inf')}\n`;
  }
  return text;
}
