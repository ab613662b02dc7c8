// Draws the README's picture: runs a few commands on a real terminal, and writes what they print as an SVG.
// Usage: node scripts/picture.mjs FILE. It needs a build, and `script` from util-linux.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const SOCKCTL = path.join(ROOT, 'dist/sockctl.js');
const SERVICE = `
  const plane = require(${JSON.stringify(ROOT)}).createControlPlane({ socket: 'shop.sock', recordPrefix: 'shop' });
  const size = plane.records.int('shop.pool_size', { default: 10, min: 1, max: 500 });
  plane.health.check('database', () => size.value <= 100 || new Error('too many connections'));
  plane.listen();`;
/** Each command, and its exit code. */
const COMMANDS = [
  ['sockctl config set pool_size 400 --bake 30s -m "tea & cake sale"', 2],
  ['sockctl config get pool_size', 0],
];
/** A progress bar's line with what erases it, and the switches for wrapping around that. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: it reads what a terminal is sent
const ERASED = /\x1b\[\?7l[^\n]*\n\x1b\[\?7h\r\x1b\[1A\x1b\[J|\x1b\[\?7[lh]/g;

const [COLUMNS, CHARACTER_WIDTH, LINE_HEIGHT, MARGIN] = [90, 8.5, 20, 18];
/** What each of the terminal's style codes looks like. */
const STYLES = {
  0: '',
  1: ' font-weight="bold"',
  2: ' fill="#8b949e"',
  31: ' fill="#ff7b72"',
  32: ' fill="#56d364"',
  33: ' fill="#e3b341"',
  36: ' fill="#76e3ea"',
};

const [file] = process.argv.slice(2);
if (!file) throw new Error('Usage: node scripts/picture.mjs FILE');
fs.writeFileSync(file, svgOf(await record()));

/** Gives the lines of the session, with their style codes. */
async function record() {
  const cwd = fs.mkdtempSync(path.join(os.tmpdir(), 'sockctl-picture-'));
  fs.symlinkSync(SOCKCTL, path.join(cwd, 'sockctl'));
  const env = {
    PATH: `${cwd}:${process.env.PATH}`,
    TERM: 'xterm',
    SOCKCTL_SOCKET: path.join(cwd, 'shop.sock'),
    SOCKCTL_REGISTRY: path.join(cwd, 'registry'),
  };
  const onTerminal = (command, expected) => {
    const { status, stdout, error } = spawnSync('script', ['-qec', command, '/dev/null'], { cwd, env });
    if (error) throw error;
    if (status !== expected) throw new Error(`"${command}" exited with ${status}, and not ${expected}:\n${stdout}`);
    return stdout.toString().replace(ERASED, '').split('\r\n');
  };

  const service = spawn(process.execPath, ['-e', SERVICE], { cwd, env, stdio: 'ignore' });
  const ended = once(service, 'close');
  try {
    onTerminal('sockctl server wait', 0);
    const prompt = (command) => `\x1b[2m$ \x1b[1m${command}`;
    return COMMANDS.flatMap(([command, code]) => [prompt(command), ...onTerminal(command, code)]).slice(0, -1);
  } finally {
    service.kill();
    await ended;
    fs.rmSync(cwd, { recursive: true });
  }
}

function svgOf(lines) {
  const width = COLUMNS * CHARACTER_WIDTH + 2 * MARGIN;
  const height = lines.length * LINE_HEIGHT + 2 * MARGIN;
  const baselineOf = (row) => MARGIN + (row + 0.75) * LINE_HEIGHT;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}">`,
    '<title>sockctl on a terminal: a change fails a health check, and takes itself back</title>',
    `<rect width="${width}" height="${height}" rx="8" fill="#0d1117"/>`,
    '<g font-family="Menlo, Consolas, DejaVu Sans Mono, monospace" font-size="14" fill="#e6edf3">',
    ...lines.flatMap((line, row) =>
      line ? `<text x="${MARGIN}" y="${baselineOf(row)}" xml:space="preserve">${spansOf(line)}</text>` : [],
    ),
    '</g>',
    '</svg>\n',
  ].join('\n');
}

function spansOf(line) {
  const spans = `0m${line}`.split('\x1b[').map((part) => {
    const [, code, text] = /^(\d+)m(.*)$/.exec(part) ?? [];
    if (!(code in STYLES)) throw new Error(`Cannot draw ${JSON.stringify(line)}: it has an unknown escape sequence.`);
    return { style: STYLES[code], text };
  });
  if (spans.map(({ text }) => text).join('').length > COLUMNS) throw new Error(`This line is too wide: ${line}`);
  const escaped = (text) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
  return spans.map(({ style, text }) => text && `<tspan${style}>${escaped(text)}</tspan>`).join('');
}
