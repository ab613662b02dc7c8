import fs from 'node:fs';
import type { Profiler } from 'node:inspector';
import type { Result } from '../../methods.js';
import type { Command, Context } from '../command.js';
import { usageError } from '../exit.js';
import { saveWhole } from '../output/save-file.js';

const HOTTEST = 15;
type Chunk = Result<'get_server_capture'>;

export const profile: Command = {
  name: 'server profile',
  summary: 'Show where a Node service spends its time',
  details: 'It samples the main thread.',
  options: {
    time: { value: 'TIME', summary: 'How long to record; 10s by default, 10m at most' },
    output: { short: 'o', value: 'FILE', summary: 'Also save a .cpuprofile, for Chrome or speedscope' },
  },
  example: '--time 5s -o slow.cpuprofile',
  async run(context) {
    const { flags, server, out, err } = context;
    const seconds = (flags.period('time') ?? 10_000) / 1000;
    if (seconds > 600) throw usageError('--time must be 10m or less.');
    const file = flags.text('output');
    const chunks: Buffer[] = [];
    const record = (write?: (bytes: Buffer) => void): Promise<void> =>
      capture(context, 'admin_server_start_profile', { seconds }, (bytes) => {
        chunks.push(bytes);
        write?.(bytes);
      });
    await (file === undefined ? record() : saveWhole(file, record));
    const functions = hottest(JSON.parse(Buffer.concat(chunks).toString()));
    server.show({ jsonrpc: '2.0', result: { functions }, id: 'capture' });
    out.table(
      ['SELF', 'TIME', 'FUNCTION', 'PLACE'],
      functions.map(({ share, self_ms, name, place }) => [
        `${(100 * share).toFixed(1)}%`,
        `${self_ms} ms`,
        name,
        [place, 'dim'],
      ]),
    );
    if (file) err.line(`Saved ${file}.`);
  },
};

export const heap: Command = {
  name: 'server heap',
  summary: 'Save a heap snapshot of a Node service',
  details: 'The service pauses meanwhile, and the file holds its secrets.',
  options: { output: { short: 'o', value: 'FILE', summary: 'The .heapsnapshot file to write' } },
  example: '-o shop.heapsnapshot',
  async run(context) {
    const { flags, server, out, err } = context;
    const file = flags.text('output');
    if (file === undefined) throw usageError('Name the file to write, with -o FILE.');
    await saveWhole(file, (write) => {
      err.warn('The service pauses while the snapshot is taken, and the file will hold its secrets.');
      return capture(context, 'admin_server_start_heap_snapshot', undefined, write);
    });
    const { size } = fs.statSync(file);
    server.show({ jsonrpc: '2.0', result: { file, bytes: size }, id: 'capture' });
    out.line(`Saved ${file} (${(size / 1e6).toFixed(1)} MB).`);
  },
};

/** The server ends the capture when this connection closes, however that comes about. */
async function capture(
  { server, err }: Context,
  method: string,
  params: object | undefined,
  write: (bytes: Buffer) => void,
): Promise<void> {
  const session = await server.client().session((errorReply) => server.show(errorReply));
  try {
    await session.call(method, params);
    for (let chunk: Chunk | undefined; chunk?.state !== 'done'; ) {
      chunk = await session.call('get_server_capture');
      write(Buffer.from(chunk.base64, 'base64'));
      err.progress(chunk.amount, chunk.state === 'recording' ? 'Recording' : 'Receiving');
    }
  } finally {
    session.close();
    err.redraw([]);
  }
}

/** The functions with the most time of their own, whoever called them. */
function hottest({ nodes, samples = [], timeDeltas = [] }: Profiler.Profile) {
  const frames = new Map(nodes.map(({ id, callFrame }) => [id, callFrame]));
  const totals = new Map<string, { name: string; place: string; micros: number }>();
  let whole = 0;
  for (const [at, id] of samples.entries()) {
    const { functionName, url = '', lineNumber = 0, columnNumber } = frames.get(id) ?? {};
    const name = functionName || '<anonymous>';
    const place = url && `${url.replace(/^file:\/\//, '')}:${lineNumber + 1}`;
    const key = `${name} ${place}:${columnNumber}`;
    const total = totals.get(key) ?? { name, place, micros: 0 };
    // A delta is the time since the sample before, so a sample lasts for the next one's.
    const micros = Math.max(0, timeDeltas[at + 1] ?? 0);
    total.micros += micros;
    whole += micros;
    totals.set(key, total);
  }
  return [...totals.values()]
    .sort((a, b) => b.micros - a.micros)
    .slice(0, HOTTEST)
    .map(({ name, place, micros }) => ({
      name,
      place,
      self_ms: Math.round(micros / 1000),
      share: micros / whole || 0,
    }));
}
