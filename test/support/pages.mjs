// Runs a page of the manual as a reader would: from top to bottom, in one shell, on a terminal, in an empty folder.
//
// - A block whose first line is a comment with a file's name, such as `// shop.mjs`, is saved under that name first.
// - In a `console` block, a command follows `$ ` and goes on in lines that start with `> `. The lines after it are what
//   it leaves on the terminal. It must exit with 0, unless `$ echo $?` follows and shows another code.
// - In that output, `…` stands for any text within a line, or by itself for any lines. A time such as
//   2026-03-01T09:00:00Z stands for any time, and the gaps between a table's columns may have any width.
// - An `sh` or `bash` block shows no output, and must only succeed. A `shell` block is not run.
// - The folder /srv/shop and the ports below are replaced with private ones.
import fs from 'node:fs';
import path from 'node:path';
import { onTestFinished } from 'vitest';
import { run, start, whenServing } from './processes.mjs';
import { BIN, ROOT, tempFolder } from './project.mjs';
import { freePort } from './wire.mjs';

const FOLDER = '/srv/shop';
const PORTS = ['8080', '8081', '9090', '23790', '23800'];
const TIME = /\d{4}-\d\d-\d\dT[\d:.]+Z/g;
/** ASCII's record separator, which the shell prints on both sides of each exit code. */
const MARK = '\x1e';
/** What the pages' programs import. */
const PACKAGES = ['zod', 'pino', 'tsx', 'hono', '@hono/node-server'];
const LINKS = {
  'bin/sockctl': BIN,
  'bin/pm2': path.join(ROOT, 'node_modules/pm2/bin/pm2'),
  'node_modules/sockctl': ROOT,
  ...Object.fromEntries(PACKAGES.map((name) => [`node_modules/${name}`, path.join(ROOT, 'node_modules', name)])),
  etc: path.join(ROOT, 'etc'),
};

export const blocksOf = (page) =>
  [...page.matchAll(/^```(\w+)\n(.*?)^```$/gms)].map(([, language, text]) => ({ language, text }));

/** Each step is a `command`, its exit `code`, and its `output` if the page shows that. */
export function stepsOf(page) {
  const steps = [];
  for (const { language, text } of blocksOf(page)) {
    if (language === 'sh' || language === 'bash') steps.push({ command: text.trimEnd(), code: 0 });
    if (language !== 'console') continue;
    if (!text.startsWith('$ ')) throw new Error(`A console block must start with a command:\n${text}`);
    for (const part of text.split(/^\$ /m).slice(1)) {
      const [, command, output] = /^([^\n]*(?:\n> [^\n]*)*)\n(.*)$/s.exec(part);
      if (command === 'echo $?') steps.at(-1).code = Number(output);
      else steps.push({ command: command.replaceAll('\n> ', '\n'), code: 0, output });
    }
  }
  return steps;
}

/**
 * Gives a message for each step that does not do what the page says.
 * @param daemon whether the page expects the default daemon to be running
 */
export async function mismatchesOf(name, text, { daemon = false } = {}) {
  const folder = tempFolder();
  let page = text.replaceAll(FOLDER, folder.root);
  for (const port of PORTS) page = page.replaceAll(new RegExp(`\\b${port}\\b`, 'g'), await freePort());
  const env = setUp(folder, page);
  if (daemon) {
    env.SOCKCTL_SOCKET = folder.at(`sockctl-${process.getuid()}/jsonrpc20.sock`);
    await whenServing(start([process.execPath, BIN, 'serve'], { env }), env.SOCKCTL_SOCKET);
  }

  const steps = stepsOf(page);
  folder.write('.page/script', scriptOf(steps));
  onTestFinished(() => stopLeftovers(folder));
  const { stdout } = await run(['script', '-qec', 'exec bash .page/script', '/dev/null'], { cwd: folder.root, env });

  const parts = stdout.split(MARK);
  const messages = [];
  for (const [at, step] of steps.entries()) {
    const code = Number(parts[2 * at + 1]);
    const log = (stream) => (folder.exists(`.page/${at}.${stream}`) ? folder.read(`.page/${at}.${stream}`) : '');
    const output = step.output === undefined ? log('out') + log('err') : screenOf(parts[2 * at] ?? '');
    const isRight = step.output === undefined ? hasNoErrorReply(step.command, log('out')) : fits(output, step.output);
    if (code !== step.code || !isRight) {
      const said = `The page says exit code ${step.code}${step.output ? `, and:\n${step.output}` : '.\n'}`;
      messages.push(`${name}: $ ${step.command}\n${said}It gave exit code ${code}, and:\n${output}`);
    }
    if (code !== step.code) break;
  }
  return messages;
}

/** Fills the folder, and gives the environment of the page's commands. */
function setUp(folder, page) {
  for (const { text } of blocksOf(page)) {
    const name = /^(?:#|\/\/) ([\w.]+\.\w+)\n/.exec(text)?.[1];
    if (name) folder.write(name, text);
  }
  for (const [name, target] of Object.entries(LINKS)) {
    fs.mkdirSync(path.dirname(folder.at(name)), { recursive: true });
    fs.symlinkSync(target, folder.at(name));
  }
  return {
    PATH: `${folder.at('bin')}:${process.env.PATH}`,
    SHELL: '/bin/sh',
    TERM: 'xterm',
    NO_COLOR: '1',
    FORCE_COLOR: undefined,
    XDG_RUNTIME_DIR: folder.root,
    SOCKCTL_REGISTRY: folder.at('.page/registry'),
    no_proxy: '*',
    PM2_HOME: folder.at('.pm2'),
    // These two keep pm2 from looking for a newer release.
    PM2_DISCRETE_MODE: 'true',
    PM2_DISABLE_VERSION_CHECK: 'true',
  };
}

/** It stops at the first wrong exit code, since the later steps could wait long for what has failed. */
function scriptOf(steps) {
  const lines = steps.flatMap(({ command, code, output }, at) => [
    output === undefined
      ? `{ trap 'end_step $? 0' ERR\n${command}\ntrap - ERR; } </dev/null >.page/${at}.out 2>.page/${at}.err`
      : command,
    `end_step $? ${code}`,
  ]);
  return [
    'echo $$ >.page/shell.pid; stty cols 120 rows 50',
    'exec 9>&1',
    `end_step() { printf '${MARK}%s${MARK}' $1 >&9; [ $1 = $2 ] || exit; }`,
    ...lines,
  ].join('\n');
}

/** The shell, nginx and pm2 each lead a process group of their own. */
function stopLeftovers(folder) {
  for (const file of ['.page/shell.pid', 'nginx.pid', '.pm2/pm2.pid'].filter(folder.exists)) {
    try {
      const pid = Number(folder.read(file));
      if (pid > 1) process.kill(-pid, 'SIGKILL');
    } catch (error) {
      if (!['ESRCH', 'ENOENT'].includes(error.code)) throw error;
    }
  }
}

/** What stays on a terminal, where a progress bar is erased by moving up over it. */
function screenOf(written) {
  const lines = [];
  for (const line of written.replaceAll('\r', '').replaceAll('\x1b[', '␛').split('\n')) {
    const erased = /^␛(\d+)A␛J/.exec(line.replace('␛?7h', ''));
    if (erased) lines.splice(-erased[1]);
    lines.push(line.replace(/␛[\d;?]*[A-Za-z]/g, ''));
  }
  return lines.join('\n');
}

function fits(output, shown) {
  const plain = (text) =>
    text
      .replace(TIME, 'TIME')
      .replace(/(?<=\S) {2,}/g, '  ')
      .replace(/ +$/gm, '');
  const literal = (text) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  const patterns = plain(shown)
    .split(/(?<=\n)/)
    .map((line) => (line === '…\n' ? '(?:.*\n)*' : line.split('…').map(literal).join('.*')));
  return new RegExp(`^${patterns.join('')}$`).test(plain(output));
}

/** socat exits with 0 whatever the reply is. */
function hasNoErrorReply(command, stdout) {
  return !/^error:|"error":/m.test(stdout) && (!command.includes('socat') || /^result:|"result":/m.test(stdout));
}
