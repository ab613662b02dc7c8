import type { HeapProfiler, Profiler, Runtime } from 'node:inspector';
import type { Result } from '../../methods.js';
import { scriptPath } from '../../support/script-path.js';
import type { Command, Context } from '../command.js';
import { usageError } from '../exit.js';
import { warnOfOtherProcesses } from '../output/other-processes.js';
import { saveWhole } from '../output/save-file.js';

const HOTTEST = 15;
type Chunk = Result<'get_server_capture'>;
type Write = (bytes: Buffer) => void;
type Cost = [frame: Runtime.CallFrame | undefined, amount: number];

export const profile: Command = {
  name: 'server profile',
  summary: 'Show where a Node service spends its time',
  details: 'It samples the main thread.',
  options: {
    time: { value: 'TIME', summary: 'How long to record; 10s by default, 10m at most' },
    output: { short: 'o', value: 'FILE', summary: 'Also save a .cpuprofile, for Chrome or speedscope; - is stdout' },
  },
  example: '--time 5s -o slow.cpuprofile',
  async run(context) {
    const recorded = await record<Profiler.Profile>(context, 'admin_server_start_profile', 'time');
    const functions = costliest(timesOf(recorded)).map(({ name, place, amount, share }) => ({
      name,
      place,
      self_ms: Math.round(amount / 1000),
      share,
    }));
    showFunctions(context, ['SELF', 'TIME'], functions, ({ self_ms }) => `${self_ms} ms`);
  },
};

export const heap: Command = {
  name: 'server heap',
  summary: 'Save a heap snapshot of a Node service',
  details: 'The service pauses meanwhile, and the file holds its secrets. Neither is so with --sample.',
  options: {
    output: { short: 'o', value: 'FILE', summary: 'The .heapsnapshot or .heapprofile to write; - is stdout' },
    sample: { value: 'TIME', summary: 'Only show what is allocated in this time and kept; 10m at most' },
    force: { summary: 'Take a snapshot even if the memory limit may kill the service' },
  },
  example: '-o shop.heapsnapshot',
  run: (context) => (context.flags.has('sample') ? sampleHeap(context) : saveSnapshot(context)),
};

async function sampleHeap(context: Context): Promise<void> {
  const { head } = await record<HeapProfiler.SamplingHeapProfile>(context, 'admin_server_start_heap_sample', 'sample');
  const functions = costliest(sizesOf(head)).map(({ amount, ...rest }) => ({ ...rest, bytes: amount }));
  showFunctions(context, ['SHARE', 'HELD'], functions, ({ bytes }) => sizeText(bytes));
  if (functions.length === 0) context.err.line('Nothing that was sampled in that time is still held.');
}

async function saveSnapshot(context: Context): Promise<void> {
  const { flags, server, out, err } = context;
  const file = flags.text('output');
  if (file === undefined) throw usageError('Name the file to write, with -o FILE.');
  let size = 0;
  await save(context, file, (write) => {
    err.warn('The service pauses while the snapshot is taken, and the file will hold its secrets.');
    return capture(context, 'admin_server_start_heap_snapshot', { force: flags.has('force') }, (bytes) => {
      size += bytes.length;
      write(bytes);
    });
  });
  server.show({ jsonrpc: '2.0', result: { file, bytes: size }, id: 'capture' });
  if (file === '-') err.line(`Wrote ${sizeText(size)}.`);
  else out.line(`Saved ${file} (${sizeText(size)}).`);
}

/** Records for as long as the option says, saves the file if one is named, and gives its content. */
async function record<Content>(context: Context, method: string, timeOption: string): Promise<Content> {
  const seconds = (context.flags.period(timeOption) ?? 10_000) / 1000;
  if (seconds > 600) throw usageError(`--${timeOption} must be 10m or less.`);
  const file = context.flags.text('output');
  const chunks: Buffer[] = [];
  const fill = (write?: Write): Promise<void> =>
    capture(context, method, { seconds }, (bytes) => {
      chunks.push(bytes);
      write?.(bytes);
    });
  await (file === undefined ? fill() : save(context, file, fill));
  return JSON.parse(Buffer.concat(chunks).toString());
}

function save({ flags, server, out }: Context, file: string, fill: (write: Write) => Promise<void>): Promise<void> {
  if (file !== '-') return saveWhole(file, fill);
  if (server.printsReplies || flags.text('format') === 'rpc')
    throw usageError('-o - and --format cannot both have standard output.');
  if (out.isTerminal) throw usageError('-o - does not write to a terminal. Redirect it, or name a file.');
  return fill((bytes) => out.bytes(bytes));
}

/** The server ends the capture when this connection closes, however that comes about. */
async function capture(context: Context, method: string, params: object, write: Write): Promise<void> {
  const { server, err } = context;
  warnOfOtherProcesses(context, 'children');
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

function showFunctions<Row extends { name: string; place: string; share: number }>(
  { flags, server, out, err }: Context,
  titles: string[],
  functions: Row[],
  amountOf: (row: Row) => string,
): void {
  const file = flags.text('output');
  server.show({ jsonrpc: '2.0', result: { functions }, id: 'capture' });
  (file === '-' ? err : out).table(
    [...titles, 'FUNCTION', 'PLACE'],
    functions.map((row) => [`${(100 * row.share).toFixed(1)}%`, amountOf(row), row.name, [row.place, 'dim']]),
  );
  if (file && file !== '-') err.line(`Saved ${file}.`);
}

function sizeText(bytes: number): string {
  return bytes < 1e6 ? `${Math.round(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}

/** In microseconds. A delta is the time since the sample before, so a sample lasts for the next one's. */
function timesOf({ nodes, samples = [], timeDeltas = [] }: Profiler.Profile): Cost[] {
  const frames = new Map(nodes.map(({ id, callFrame }) => [id, callFrame]));
  return samples.map((id, at) => [frames.get(id), Math.max(0, timeDeltas[at + 1] ?? 0)]);
}

/** In bytes. What V8 or Node allocates, as in JSON.parse, counts for the service's function that called it. */
function sizesOf(node: HeapProfiler.SamplingHeapProfileNode, caller?: Runtime.CallFrame): Cost[] {
  const frame = caller && isOfService(caller) && !isOfService(node.callFrame) ? caller : node.callFrame;
  const below = node.children.flatMap((child) => sizesOf(child, frame));
  return node.selfSize > 0 ? [[frame, node.selfSize], ...below] : below;
}

function isOfService({ url }: Runtime.CallFrame): boolean {
  return url !== '' && !url.startsWith('node:');
}

/** The functions with the most cost of their own, whoever called them. */
function costliest(costs: Cost[]) {
  const totals = new Map<string, { name: string; place: string; amount: number }>();
  let whole = 0;
  for (const [frame, amount] of costs) {
    const { functionName, url = '', lineNumber = 0, columnNumber } = frame ?? {};
    const name = functionName || '<anonymous>';
    const place = url && `${scriptPath(url)}:${lineNumber + 1}`;
    const key = `${name} ${place}:${columnNumber}`;
    const total = totals.get(key) ?? { name, place, amount: 0 };
    total.amount += amount;
    whole += amount;
    totals.set(key, total);
  }
  return [...totals.values()]
    .sort((a, b) => b.amount - a.amount)
    .slice(0, HOTTEST)
    .map((total) => ({ ...total, share: total.amount / whole || 0 }));
}
