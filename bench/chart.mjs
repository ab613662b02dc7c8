const [WIDTH, LABELS, BARS, ROW] = [720, 130, 500, 18];

export const round = (number) => Number(number.toPrecision(3)).toLocaleString('en');

/** An SVG with a group of bars for each result, scaled to its longest. */
export function chart(results) {
  const parts = [];
  let y = 0;
  for (const { work, unit, figures } of results) {
    y += 30;
    const better = unit === 'calls/s' ? 'more' : 'less';
    parts.push(`<text x="10" y="${y}" font-weight="bold">${work} (${unit}; ${better} is better)</text>`);
    for (const [name, figure] of Object.entries(figures)) {
      const length = Math.max(1, Math.round((BARS * figure) / Math.max(...Object.values(figures))));
      y += ROW;
      parts.push(
        `<text x="${LABELS}" y="${y}" text-anchor="end">${name}</text>`,
        `<rect x="${LABELS + 8}" y="${y - 11}" width="${length}" height="13" fill="${name.startsWith('sockctl') ? '#0b6bcb' : '#aab2bb'}"/>`,
        `<text x="${LABELS + length + 14}" y="${y}">${round(figure)}</text>`,
      );
    }
  }
  const size = `width="${WIDTH}" height="${y + 16}"`;
  const head = `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="12" fill="#1f2328">`;
  return `${[head, '<title>sockctl beside its peers</title>', `<rect ${size} fill="#fff"/>`, ...parts, '</svg>'].join('\n')}\n`;
}
