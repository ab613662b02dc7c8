// Finds where compiled code came from. Whatever is in doubt gets no origin, and so is shown as it was compiled.
import { createHash } from 'node:crypto';
import fs from 'node:fs/promises';
import type { Debugger } from 'node:inspector';
import { SourceMap, type SourceMapping } from 'node:module';
import path from 'node:path';
import { unescape as unescapeUrl } from 'node:querystring';
import { setTimeout as sleep } from 'node:timers/promises';
import { getHeapStatistics } from 'node:v8';
import { printable } from '../support/printable.js';
import { scriptPath } from '../support/script-path.js';
import { tightestMemoryLimit } from '../system/cgroup-memory.js';
import { narrowMappings } from './mappings.js';

/** A disk may hang, and the service's own work may fill the threads that read files. */
const TIMEOUT_MS = 3000;
const LARGEST_FILE = 32 * 2 ** 20;
/** The memory that parsing takes, for each byte of a file. */
const MEMORY_FACTOR = 6;
const LONGEST_NAME = 1024;
const SCHEME = /^[a-z][a-z\d+.-]*:/i;

export type Script = Debugger.ScriptParsedEventDataType;

/** A place in a function, as the inspector gives it. Lines and columns count from 0. */
export interface Place extends Debugger.Location {
  functionName: string;
  functionLocation?: Debugger.Location | undefined;
}

export interface Origin {
  functionName: string;
  file: string;
  lineNumber: number;
  columnNumber: number;
}

/** It reads only the maps of these places' scripts, one at a time, and keeps none. It never fails. */
export async function findOrigins(places: Place[], scripts: Map<string, Script>): Promise<Map<Place, Origin>> {
  const origins = new Map<Place, Origin>();
  const addFrom = async (script: Script | undefined): Promise<void> => {
    if (!script?.sourceMapURL) return;
    const own = places.filter(({ scriptId }) => scriptId === script.scriptId);
    const map = await readMap(script, script.sourceMapURL, own);
    for (const place of own) {
      const origin = originOf(place, map);
      if (origin) origins.set(place, origin);
    }
  };
  const timeUp = sleep(TIMEOUT_MS, 'late', { ref: false });
  for (const id of new Set(places.map(({ scriptId }) => scriptId))) {
    if ((await Promise.race([timeUp, addFrom(scripts.get(id)).catch(() => {})])) === 'late') break;
  }
  return origins;
}

async function readMap(script: Script, url: string, places: Place[]): Promise<SourceMap> {
  const compiled = scriptPath(script.url);
  const isInline = url.startsWith('data:');
  const file = isInline ? compiled : locate(url, compiled);
  const payload = JSON.parse(isInline ? inlineText(url) : await externalText(file, compiled, script.hash));
  const { version, sourceRoot } = payload;
  if (version !== 3 || typeof payload.mappings !== 'string') throw new Error('The map is broken.');
  const starts = places.flatMap(({ functionLocation }) => functionLocation ?? []);
  const mappings = narrowMappings(payload.mappings, [...places, ...starts]);
  const root = sourceRoot ? sourceRoot.replace(/\/?$/, '/') : '';
  const sources = payload.sources.map(
    (source: string | null) => source && locate(SCHEME.test(source) ? source : root + source, file),
  );
  return new SourceMap({ ...payload, sections: undefined, sources, mappings });
}

/** Compilers write paths as well as URLs. A URL that names no file, such as webpack's, stays as it is. */
function locate(reference: string, from: string): string {
  if (SCHEME.test(reference)) return scriptPath(reference);
  return path.resolve(path.dirname(from), path.isAbsolute(reference) ? reference : unescapeUrl(reference));
}

function inlineText(url: string): string {
  requireRoom(url.length);
  const comma = url.indexOf(',');
  const data = url.slice(comma + 1);
  return url.endsWith(';base64', comma) ? Buffer.from(data, 'base64').toString() : decodeURIComponent(data);
}

/** A deploy may have written the map anew, or moved in a folder that was built before the process started. */
async function externalText(file: string, compiled: string, runningHash: string): Promise<string> {
  const isNewer = async () => (await fs.stat(file)).ctimeMs > Date.now() - process.uptime() * 1000;
  const isRunning = (code: Buffer) => createHash('sha256').update(code).digest('hex') === runningHash;
  const map = await readFile(file);
  const code = await readFile(compiled);
  // Node drops the three bytes of a byte order mark from some kinds of module.
  if ((await isNewer()) || !(isRunning(code) || isRunning(code.subarray(3))))
    throw new Error('The map may be of another build.');
  return map.toString();
}

async function readFile(file: string): Promise<Buffer> {
  const stats = path.isAbsolute(file) ? await fs.stat(file) : undefined;
  // A file of /proc has no size, and may have no end.
  if (!stats?.isFile() || stats.size === 0) throw new Error('The file cannot be a map.');
  requireRoom(stats.size);
  return fs.readFile(file, { flag: fs.constants.O_RDONLY | fs.constants.O_NONBLOCK });
}

/** A stall is reported unasked, and that must not get a service killed that is near its limit. */
function requireRoom(size: number): void {
  const free = Math.min(getHeapStatistics().total_available_size, tightestMemoryLimit()?.free ?? Infinity);
  if (size > LARGEST_FILE || size * MEMORY_FACTOR > free) throw new Error('The map is too large.');
}

function originOf(place: Place, map: SourceMap): Origin | undefined {
  const entry = entryAt(map, place.lineNumber, place.columnNumber ?? 0);
  if (!entry || !isName(entry.originalSource) || entry.originalLine < 0 || entry.originalColumn < 0) return undefined;
  return {
    functionName: printable(originalName(place, map) ?? place.functionName),
    file: printable(entry.originalSource),
    lineNumber: entry.originalLine,
    columnNumber: entry.originalColumn,
  };
}

/** A function starts at its parameters. Its name is the word that ends just before them, as in `f(a)` or `f=a=>`. */
function originalName({ functionName, functionLocation: start }: Place, map: SourceMap): string | undefined {
  if (!start || !/^[\w$]+$/.test(functionName)) return undefined;
  for (const between of ['', '=', '=function']) {
    const end = (start.columnNumber ?? 0) - between.length;
    const entry = entryAt(map, start.lineNumber, end - 1);
    if (entry?.generatedColumn === end - functionName.length && isName(entry.name)) return entry.name;
  }
  return undefined;
}

function entryAt(map: SourceMap, line: number, column: number): (SourceMapping & { name?: unknown }) | undefined {
  const entry = map.findEntry(line, column) as SourceMapping;
  // For a line that the map leaves out, Node gives the last entry of an earlier one.
  return entry.generatedLine === line ? entry : undefined;
}

function isName(text: unknown): text is string {
  return typeof text === 'string' && text !== '' && text.length <= LONGEST_NAME;
}
