import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import http from 'node:http';
import { SourceMap } from 'node:module';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { build, transform } from 'esbuild';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { run, start, whenServing } from '../support/processes.mjs';
import { load, onTestFinished, ROOT, seeded, tempFolder } from '../support/project.mjs';

const { findOrigins } = load('./dist/src/diagnostics/source-maps.js');

/** It is stuck on line 9, which line 11 calls. Each compiler moves those lines. */
const SOURCE = `import { createControlPlane } from 'sockctl';

interface Order {
  total: number;
}
enum Größe { Small = '€ 🛒' }

function burn(order: Order): number {
  for (;;) if (Math.sqrt(order.total++) < 0) return Größe.Small.length;
}
const checkOut = (order: Order): number => burn(order) + 1;

const plane = createControlPlane({ socket: 'admin.sock', limits: { unresponsiveMs: 500 } });
plane.method('spin', {}, () => void setTimeout(checkOut, 20, { total: 1 }));
void plane.listen();
`;
const APP = 'my shop/src/the app.ts';
const OUT = 'my shop/out/the app.js';

function project(type = 'commonjs', source = SOURCE) {
  const folder = tempFolder();
  folder.write(APP, source);
  folder.write('package.json', JSON.stringify({ type }));
  fs.mkdirSync(folder.at('node_modules'));
  fs.symlinkSync(ROOT, folder.at('node_modules/sockctl'));
  return folder;
}

const tsc =
  (...flags) =>
  async (folder) => {
    const usual = ['--noCheck', '--noResolve', '--module', 'node16', '--outDir', path.dirname(OUT)];
    const result = await run([path.join(ROOT, 'node_modules/.bin/tsc'), APP, ...usual, ...flags], { cwd: folder.root });
    expect(result).toMatchObject({ code: 0, stdout: '' });
    return [OUT];
  };

const esbuild = (options) => async (folder) => {
  const usual = { bundle: true, platform: 'node', external: ['sockctl'], sourcemap: true };
  await build({ entryPoints: [folder.at(APP)], outfile: folder.at(OUT), ...usual, ...options });
  return [OUT];
};

const tsx = () => ['--import', pathToFileURL(load.resolve('tsx')).href, APP];

async function startStuck(folder, args) {
  const started = start([process.execPath, ...args], { cwd: folder.root, env: { TSX_DISABLE_CACHE: '1' } });
  const host = await whenServing(started, folder.at('admin.sock'));
  await host.call('spin');
  await expect.poll(() => host.output.stderr).toMatch(/is stuck.*\n/);
  const frames = async () => (await host.call('get_server_backtrace')).result.frames.slice(0, 2);
  return { ...host, frames, stall: JSON.parse(host.output.stderr.match(/.*is stuck.*/)[0]) };
}

async function expectSourcePlaces(folder, args) {
  const host = await startStuck(folder, args);
  const file = folder.at(APP);
  expect(await host.frames()).toMatchObject([
    { function: 'burn', file, line: 9 },
    { function: 'checkOut', file, line: 11, column: 44 },
  ]);
  expect(host.stall.stack[1]).toBe(`checkOut (${file}:11:44)`);

  const { stdout } = await host.cli(['server', 'profile', '--time', '100ms', '-o', folder.at('a.cpuprofile')]);
  expect(stdout).toContain(`\tburn\t${file}:8\n`);
  const { nodes } = JSON.parse(folder.read('a.cpuprofile'));
  const burn = nodes.find(({ callFrame }) => callFrame.functionName === 'burn');
  expect(burn.callFrame).toMatchObject({ url: pathToFileURL(file).href, lineNumber: 7 });
  expect(burn.positionTicks?.filter(({ line }) => line < 8 || line > 10) ?? []).toEqual([]);
}

test.for([
  ['tsc, CommonJS', 'commonjs', tsc('--sourceMap', '--emitBOM'), []],
  ['tsc, ES modules', 'module', tsc('--sourceMap', '--emitBOM'), ['--enable-source-maps']],
  ['tsc, inline with a root', 'commonjs', tsc('--inlineSourceMap', '--sourceRoot', '../src'), []],
  ['esbuild, inline', 'module', esbuild({ sourcemap: 'inline', format: 'esm' }), []],
  ['esbuild, minified', 'commonjs', esbuild({ minify: true, charset: 'utf8' }), []],
  ['tsx, CommonJS', 'commonjs', tsx, []],
  ['tsx, ES modules', 'module', tsx, ['--enable-source-maps']],
])('%s: a stuck service is shown by its source', async ([, type, compile, flags]) => {
  const folder = project(type);
  await expectSourcePlaces(folder, [...flags, ...(await compile(folder))]);
});

test.runIf(process.features.typescript)("Node's own type stripping keeps the places", () =>
  expectSourcePlaces(project('module', SOURCE.replace(/enum.*/, "const Größe = { Small: '' };")), [APP]),
);

test.for([true, false])('thread %s: a heap sample names the source', async (thread) => {
  const source = `import { createControlPlane } from 'sockctl';
    const kept: number[][] = [];

    function remember(count: number): void {
      for (let at = 0; at < count; at++) kept.push([at, at, at, at]);
    }
    setInterval(remember, 5, 2000);
    void createControlPlane({ socket: 'admin.sock', thread: ${thread} }).listen();`;
  const folder = project('commonjs', source);
  await esbuild({ minify: true })(folder);
  const host = await whenServing(start([process.execPath, OUT], { cwd: folder.root }), folder.at('admin.sock'));
  const sample = () => host.cli(['server', 'heap', '--sample', '200ms', '-o', folder.at('a.heapprofile')]);
  await expect.poll(async () => (await sample()).stdout).toContain(`\tremember\t${folder.at(APP)}:4\n`);
  expect(folder.read('a.heapprofile')).toContain(`"url":"${pathToFileURL(folder.at(APP))}","lineNumber":3,`);
});

test('a map that the service has no room for is left out', async () => {
  const folder = project();
  await esbuild()(folder);
  const map = JSON.parse(folder.read(`${OUT}.map`));
  folder.write(`${OUT}.map`, JSON.stringify({ ...map, sourcesContent: ['€'.padEnd(30 * 2 ** 20)] }));
  const host = await startStuck(folder, ['--max-old-space-size=48', '--max-semi-space-size=1', OUT]);
  expect(host.stall.stack[0]).toContain(`burn (${folder.at(OUT)}:`);
});

test('the map of a later deploy is not used', async () => {
  const [folder, next] = [project(), project('commonjs', `console.log();\n\n\n${SOURCE}`)];
  await Promise.all([folder, next].map(esbuild()));
  const host = await startStuck(folder, [OUT]);
  const file = async () => (await host.frames())[0].file;
  const out = path.dirname(OUT);
  // The files of this folder are older than the process.
  fs.renameSync(folder.at(out), folder.at('before'));
  fs.renameSync(next.at(out), folder.at(out));
  expect(await file()).toBe(folder.at(OUT));
  fs.rmSync(folder.at(out), { recursive: true });
  fs.renameSync(folder.at('before'), folder.at(out));
  expect(await file()).toBe(folder.at(APP));
  // This build has the same code, and differs only in its map.
  folder.write(APP, `\n\n\n${SOURCE}`);
  await esbuild()(folder);
  expect(await file()).toBe(folder.at(OUT));
});

test('text from a map stays text on the terminal and in the log', async () => {
  const folder = project();
  await esbuild({ minify: true })(folder);
  const map = JSON.parse(folder.read(`${OUT}.map`));
  const names = map.names.map((name) => `${name}\x1b[2J\n`);
  folder.write(`${OUT}.map`, JSON.stringify({ ...map, names, sources: ['/a\x9b\u202e\n.ts'] }));
  const host = await startStuck(folder, [OUT]);
  const frame = String.raw`checkOut\u001b[2J\n (/a\u009b\u202e\n.ts:11:44)`;
  expect(host.stall.stack[1]).toBe(frame);
  expect((await host.cli(['server', 'backtrace'])).stdout).toContain(`    at ${frame}\n`);
});

const MAP = { version: 3, sources: ['a.ts'], names: [], mappings: 'AAIE;;EACA,E' };
const inline = (map) => `data:application/json;base64,${Buffer.from(JSON.stringify(map)).toString('base64')}`;

async function originAt(sourceMapURL, [lineNumber, columnNumber] = [0, 0], script = {}) {
  const start = { scriptId: '1', lineNumber, columnNumber };
  const place = { ...start, functionName: 'f', functionLocation: start };
  const scripts = new Map([['1', { scriptId: '1', url: 'file:///srv/my%20shop/a.js', sourceMapURL, ...script }]]);
  return (await findOrigins([place], scripts)).get(place);
}

test.for([
  ['', '../b c.ts', '/srv/b c.ts'],
  ['', 'b%20c.ts', '/srv/my shop/b c.ts'],
  ['', '100% #1?.ts', '/srv/my shop/100% #1?.ts'],
  ['lib', 'a.ts', '/srv/my shop/lib/a.ts'],
  ['/src/', 'a.ts', '/src/a.ts'],
  ['file:///b%20c', 'a.ts', '/b c/a.ts'],
  ['lib', 'file:///b%20c/a.ts', '/b c/a.ts'],
  [null, 'webpack://shop/./a.ts', 'webpack://shop/./a.ts'],
])('the root %j and the source %j name %j', async ([sourceRoot, source, file]) => {
  const origin = await originAt(inline({ ...MAP, sourceRoot, sources: [source] }));
  expect(origin).toEqual({ functionName: 'f', file, lineNumber: 4, columnNumber: 2 });
});

test('a place that the map does not cover has no origin', async () => {
  const lineAt = async (...place) => (await originAt(inline(MAP), place))?.lineNumber;
  expect(await lineAt(2, 3)).toBe(5);
  const uncovered = [await lineAt(1, 0), await lineAt(2, 1), await lineAt(2, 4), await lineAt(3, 0)];
  expect(uncovered).toEqual([undefined, undefined, undefined, undefined]);
});

test.for([false, true])('minify %s: each origin is the one that Node finds in the whole map', async (minify) => {
  const source = Array.from(
    { length: 40 },
    (_, at) => `export function f${at}() {${SOURCE.replace(/^import.*/, '')}}`,
  ).join('\n');
  const { code, map } = await transform(source, { loader: 'ts', sourcemap: true, sourcefile: 'a.ts', minify });
  const whole = new SourceMap(JSON.parse(map));
  const words = code
    .split('\n')
    .flatMap((text, lineNumber) => [...text.matchAll(/\w+/g)].map(({ index }) => [lineNumber, index]))
    .filter(([line, column]) => whole.findEntry(line, column).generatedLine === line)
    .map(([lineNumber, columnNumber]) => ({ scriptId: '1', functionName: '', lineNumber, columnNumber }));
  const scripts = new Map([['1', { scriptId: '1', url: '/a.js', sourceMapURL: inline(JSON.parse(map)) }]]);
  const check = async (places) => {
    const origins = await findOrigins(places, scripts);
    for (const place of places) {
      const { originalLine, originalColumn } = whole.findEntry(place.lineNumber, place.columnNumber);
      expect(origins.get(place)).toMatchObject({ lineNumber: originalLine, columnNumber: originalColumn });
    }
  };
  await fc.assert(fc.asyncProperty(fc.array(fc.constantFrom(...words), { minLength: 1 }), check), seeded(100));
});

test('only a regular file of a bounded size is read as a map', async () => {
  const folder = tempFolder();
  let requests = 0;
  const server = http.createServer((_, response) => response.end(JSON.stringify(MAP), () => requests++));
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());
  const script = { url: folder.write('a.js', 'f()'), hash: createHash('sha256').update('f()').digest('hex') };
  folder.write('good.map', JSON.stringify(MAP));
  folder.write('large.map', JSON.stringify(MAP).padEnd(33 * 2 ** 20));
  execFileSync('mkfifo', [folder.at('fifo.map')]);
  // As if the process had started after these files were written.
  const uptime = vi.spyOn(process, 'uptime').mockReturnValue(-60);
  onTestFinished(() => uptime.mockRestore());
  expect(await originAt('good.map', [0, 0], script)).toMatchObject({ file: folder.at('a.ts') });
  const remote = `http://127.0.0.1:${server.address().port}/good.map`;
  for (const url of ['large.map', 'fifo.map', 'missing.map', '.', '/dev/zero', remote])
    expect(await originAt(url, [0, 0], script), url).toBeUndefined();
  expect(requests).toBe(0);
});

test('a broken map gives no origin or a well-formed one, and never an error', async () => {
  const field = fc.constantFrom('version', 'sources', 'names', 'mappings', 'sourceRoot', 'sections');
  const url = fc.oneof(
    fc.tuple(field, fc.jsonValue()).map(([key, value]) => inline({ ...MAP, [key]: value })),
    fc.stringMatching(/^([A-Dg]{4,5}[,;]){1,4}$/).map((mappings) => inline({ ...MAP, mappings })),
    fc.string({ unit: 'binary' }).map((source) => inline({ ...MAP, sources: [source] })),
    fc.nat(inline(MAP).length).map((length) => inline(MAP).slice(0, length)),
    fc.jsonValue().map(inline),
  );
  const isWellFormed = ({ file, lineNumber, columnNumber }) =>
    /^[\t\P{Cc}]+$/u.test(file) && [lineNumber, columnNumber].every((at) => Number.isInteger(at) && at >= 0);
  const check = async (text) => {
    expect(await originAt(text)).toSatisfy((origin) => !origin || isWellFormed(origin));
  };
  await fc.assert(fc.asyncProperty(url, check), seeded(500));
});

test('one damaged segment discredits the whole map', async () => {
  const damage = fc.constantFrom('AA', 'AAA', 'AAAAAA', 'AAAg', 'AA!A', 'AAgggggggBA');
  const check = async (segment, at) => {
    const mappings = ['AAIE', 'CAAC', 'CAAC'].toSpliced(at, 0, segment).join();
    expect(await originAt(inline({ ...MAP, mappings }), [0, 9])).toBeUndefined();
  };
  await fc.assert(fc.asyncProperty(damage, fc.nat(3), check), seeded(50));
});
