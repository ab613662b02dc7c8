// Lays out what a monitor knows, for a screen of any size.

import { nameOfWho } from '../../protocol/call.js';
import { explain, isMethodNotFound } from '../errors.js';
import { shortValue } from '../output/diffs.js';
import { heldBy, heldName } from '../output/holds.js';
import { problemLines } from '../output/problems.js';
import type { Span, Style } from '../output/screen.js';
import { age, amount, bytes, row, sparkline, type Width, widthOf } from './format.js';
import { isNoReply, type Monitor, type Process, type Query } from './monitor.js';

const SLOW_MS = 50;
const VERY_SLOW_MS = 500;
const MOST_PROBLEMS = 3;
const MOST_COUNTERS_IN_A_PIPE = 20;
/** Role, uptime, heap and trend, which a narrow screen goes without. */
const SPARE_PROCESS_COLUMNS = [1, 2, 5, 7];

type Line = Span[];
interface Section {
  query: Query;
  widths: Width[];
  titles: string[];
  rows: Span[][];
}

/** A pipe has no `rows`. */
export function view(monitor: Monitor, socket: string, columns: number, rows?: number): Line[] {
  const head = [
    headline(monitor, socket, columns),
    ...[...notices(monitor), ...held(monitor), ...requests(monitor)].map((text) => row([columns], [text])),
  ];
  const sections = [
    processes(monitor, columns),
    counters(monitor, columns, rows ?? MOST_COUNTERS_IN_A_PIPE),
    health(monitor, columns),
    changes(monitor, columns),
  ].filter(({ query, rows }) => rows.length > 0 || problemOf(monitor, query));
  // Each section has a blank line and a header, and the last line of the screen tells how to leave.
  const room = (rows ?? Number.POSITIVE_INFINITY) - head.length - 2 * sections.length - 1;
  const wanted = sections.map(({ rows }) => Math.max(1, rows.length));
  const heights = share(room, wanted);
  const lines = [...head, ...sections.flatMap((one, at) => linesOf(monitor, one, heights[at] ?? 0, columns))];
  if (rows === undefined) return lines;
  const body = Array.from({ length: Math.max(1, rows - 1) }, (_, at) => lines[at] ?? []);
  return [...body, [['q quits', 'dim'] as const]].slice(0, rows);
}

/** Deals out the room a line at a time, to each that wants more. */
function share(room: number, wanted: number[]): number[] {
  const given = wanted.map(() => 0);
  for (let round = 0, left = room; round < Math.max(...wanted); round++) {
    for (const [at, most] of wanted.entries()) if (round < most && left-- > 0) given[at] = round + 1;
  }
  return given;
}

function linesOf(monitor: Monitor, { query, widths, titles, rows }: Section, height: number, columns: number): Line[] {
  if (height === 0) return [];
  const isOld = monitor.isDown || monitor.errors.has(query) || (monitor.isStuck && query !== 'counters');
  const dimmed = (cell: Span): Span => [typeof cell === 'string' ? cell : cell[0], 'dim'];
  const lines = rows.slice(0, height).map((cells) => row(widths, isOld ? cells.map(dimmed) : cells));
  const problem = problemOf(monitor, query);
  if (problem) lines[Math.min(lines.length, height - 1)] = row([columns], [[problem, 'yellow']]);
  else if (rows.length > height && height > 1 && (query === 'processes' || query === 'health'))
    lines[height - 1] = [[`and ${rows.length - height + 1} more`, 'dim']];
  const header = titles.map((title): Span => [title, 'bold']);
  return [[], row(widths, header), ...lines];
}

/** Nothing, if the server has no such method or the headline already says why. */
function problemOf({ errors, isDown, isStuck }: Monitor, query: Query): string | undefined {
  const error = errors.get(query);
  if (!error || isDown || isStuck || isMethodNotFound(error)) return undefined;
  return isNoReply(error) ? 'No reply in time.' : explain(error).message.split('\n')[0];
}

function headline(monitor: Monitor, socket: string, columns: number): Line {
  const { config_version: version } = monitor.status;
  const state = stateOf(monitor);
  const right = `${version ? `version ${version}  ` : ''}${new Date().toTimeString().slice(0, 8)}`;
  const room = Math.max(1, columns - state[0].length - right.length - 4);
  const place = socket.length > room ? `…${socket.slice(socket.length - room + 1)}` : socket;
  return row([state[0].length, room, -right.length], [state, [place, 'bold'], [right, 'dim']]);
}

function stateOf({ isDown, isStuck, health, status }: Monitor): [string, Style] {
  if (isDown) return ['● not running', 'red'];
  if (isStuck) return ['● not responding', 'red'];
  if (health?.is_healthy === false) return ['● unhealthy', 'red'];
  if (status.is_draining === 'true') return ['● draining', 'yellow'];
  if (health?.is_ready === false && !health.is_draining) return ['● not ready', 'yellow'];
  return [health ? '● healthy' : '● running', 'green'];
}

function notices({ isDown, isStuck, status, errors }: Monitor): Span[] {
  if (isDown) return [['The service cannot be reached. Waiting for it to come back.', 'red']];
  if (isStuck && errors.has('status')) return [['The service gives no reply. These are its last figures.', 'red']];
  if (isStuck) {
    const time = age(Number(status.unresponsive_ms) / 1000);
    return [[`Process ${status.pid} has been stuck for ${time}. "sockctl server backtrace" shows where.`, 'red']];
  }
  const { bake, confirm_by, fleet_push, restart_required = [] } = status;
  const problems = problemLines(status);
  const more = problems.length - MOST_PROBLEMS;
  return [
    ...(fleet_push ? [`A push of the fleet is on trial: see "sockctl fleet status".`] : []),
    ...(confirm_by && !fleet_push ? [`The last change is undone unless it is confirmed by ${confirm_by}.`] : []),
    ...(bake ? [`Version ${bake.version} is baking until ${bake.until}.`] : []),
    ...(restart_required.length > 0 ? [`A restart is needed for ${restart_required.join(', ')}.`] : []),
    ...problems.slice(0, MOST_PROBLEMS),
    ...(more > 0 ? [`and ${more} more: see "sockctl server status"`] : []),
  ].map((text) => [text, 'yellow']);
}

/** One line, however many holds there are. */
function held({ isDown, status: { holds = [] } }: Monitor): Span[] {
  const [first, ...rest] = holds;
  if (isDown || !first) return [];
  return [[`Held: ${holds.map(heldName).join(', ')}${rest.length > 0 ? '' : ` ${heldBy(first)}`}`, 'yellow']];
}

/** A main thread that is stuck does not keep the ages current. */
function requests({ isDown, isStuck, errors, requests: summary }: Monitor): Span[] {
  return !summary || isDown || isStuck || errors.has('counters') ? [] : [`Requests in flight: ${summary}`];
}

function processes({ processes: all, isStuck, status }: Monitor, columns: number): Section {
  const trend = Math.max(0, Math.min(40, columns - 66));
  const or = (value: number | undefined, show: (value: number) => string): string =>
    value === undefined ? '-' : show(value);
  const delayOf = ({ pid, is_responding, event_loop_delay_ms: ms }: Process): Span => {
    if (!is_responding || (isStuck && String(pid) === status.pid)) return ['stuck', 'red'];
    if (ms === undefined) return '-';
    const text = ms < 1000 ? `${Math.round(ms)} ms` : `${amount(ms / 1000)} s`;
    return [text, ms >= VERY_SLOW_MS ? 'red' : ms >= SLOW_MS ? 'yellow' : undefined];
  };
  const isNarrow = columns < 64;
  const fitted = <T>(cells: T[]): T[] => cells.filter((_, at) => !(isNarrow && SPARE_PROCESS_COLUMNS.includes(at)));
  return {
    query: 'processes',
    widths: fitted([8, 8, -4, -5, -8, -8, -11, trend]),
    titles: fitted(['PID', 'ROLE', 'UP', 'CPU', 'MEMORY', 'HEAP', 'LOOP DELAY']),
    rows: all.map((one) =>
      fitted<Span>([
        [String(one.pid), 'cyan'],
        one.is_behind ? ['behind', 'yellow'] : String(one.role),
        or(one.uptime_seconds, age),
        or(one.cpu_percent, (percent) => `${Math.round(percent)}%`),
        or(one.resident_bytes, bytes),
        or(one.heap_used_bytes, bytes),
        delayOf(one),
        [sparkline(one.delays, trend, SLOW_MS), 'green'],
      ]),
    ),
  };
}

function counters(monitor: Monitor, columns: number, most: number): Section {
  const busiest = monitor.counters.busiest().slice(0, most);
  // Unless names need more room, the columns line up with those of the processes.
  const longest = Math.max(41, ...busiest.map(({ name }) => widthOf(name)));
  const name = Math.max(8, Math.min(longest, columns - 33));
  const trend = Math.max(0, Math.min(40, columns - name - 25));
  return {
    query: 'counters',
    widths: [name, -8, -11, trend],
    titles: ['COUNTER', 'TOTAL', 'RATE'],
    rows: busiest.map(({ name, value, rates }) => {
      const rate = rates.at(-1);
      return [
        [name, 'cyan'],
        amount(value),
        rate === undefined ? '-' : [`${amount(rate)}/s`, rate === 0 ? 'dim' : undefined],
        [sparkline(rates, trend, 1), 'green'],
      ];
    }),
  };
}

/** One row for each check, with its worst outcome in any process. Failed ones come first. */
function health({ health: report }: Monitor, columns: number): Section {
  const checks = [...(report?.checks ?? [])].sort(
    (a, b) => Number(a.outcome === 'passed') - Number(b.outcome === 'passed') || b.time_ms - a.time_ms,
  );
  const worst = checks.filter((check, at) => checks.findIndex(({ name }) => name === check.name) === at);
  worst.sort((a, b) => Number(a.outcome === 'passed') - Number(b.outcome === 'passed') || (a.name < b.name ? -1 : 1));
  return {
    query: 'health',
    widths: [18, 7, -7, Math.max(1, columns - 38)],
    titles: ['CHECK', 'OUTCOME', 'TIME'],
    rows: worst.map(({ name, outcome, time_ms, message, pid }) => [
      [String(name), 'cyan'],
      [String(outcome), outcome === 'passed' ? 'green' : 'red'],
      `${time_ms} ms`,
      message ? `${pid ? `${pid}: ` : ''}${message}` : '',
    ]),
  };
}

function changes({ changes: versions }: Monitor, columns: number): Section {
  const whoWidth = versions.some(({ who }) => who.claimed) ? Math.max(10, Math.min(30, columns - 60)) : 10;
  return {
    query: 'changes',
    widths: [8, 8, whoWidth, Math.max(1, columns - 22 - whoWidth)],
    titles: ['VERSION', 'WHEN', 'WHO', 'CHANGE'],
    rows: versions.map(({ version, time, who, comment, changes: [first, ...rest] }) => {
      const change = first ? `${first.name} ${shortValue(first.from)} → ${shortValue(first.to)}` : '';
      const parts = [
        change,
        rest.length > 0 && `and ${rest.length} more`,
        comment && (first ? `(${comment})` : comment),
      ];
      const when = `${age((Date.now() - Date.parse(time)) / 1000)} ago`;
      return [[String(version), 'cyan'], when, nameOfWho(who), parts.filter(Boolean).join(' ')];
    }),
  };
}
