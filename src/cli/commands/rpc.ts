import { RpcError } from '../../client/errors.js';
import { RPCErrorCode } from '../../protocol/errors.js';
import type { OpenRpcDocument } from '../../protocol/openrpc.js';
import { outline } from '../../protocol/schema/traverse.js';
import { writeYaml } from '../../protocol/yaml-writer.js';
import { didYouMean } from '../../support/nearest.js';
import type { Command, Context } from '../command.js';
import { isMethodNotFound } from '../errors.js';
import { paramsFrom } from '../input/params.js';
import { sendFile } from '../input/request-file.js';
import { untilInterrupted } from '../interrupt.js';
import { printMethod } from '../output/methods.js';
import type { Server } from '../server/server.js';

export const rpc: Command[] = [
  {
    name: 'rpc invoke',
    summary: 'Call any method and print its result',
    details: 'Ctrl-C cancels a job.',
    args: 'METHOD [KEY=VALUE...]',
    options: { params: { short: 'p', value: 'YAML...', summary: 'The params, as YAML or JSON' } },
    example: 'admin_config_history count=1',
    completes: 'methods',
    run: invoke,
  },
  {
    name: 'rpc describe',
    summary: 'Print what a method does and which params it takes',
    args: 'METHOD',
    example: 'admin_config_apply',
    completes: 'methods',
    run: describe,
  },
  {
    name: 'rpc get-api',
    summary: 'List the methods',
    example: '--format json',
    async run({ server, out }) {
      // Only Traffic Server lists notifications.
      const { methods, notifications }: Record<string, string[]> = await server.call('show_registered_handlers');
      for (const [title, names] of Object.entries({ Methods: methods, Notifications: notifications })) {
        if (names) out.lines([[[`${title}:`, 'bold']], ...names.map((name) => [`- ${name}`])]);
      }
    },
  },
  {
    name: 'rpc file',
    summary: 'Send the requests in files, and print the replies',
    details: 'A file holds JSON or YAML.',
    args: 'FILE...',
    example: 'etc/request.yaml',
    async run(context) {
      for (const file of context.args) await sendFile(context, file);
    },
  },
  {
    name: 'rpc input',
    summary: 'Send a request from standard input, and print the reply',
    options: { raw: { short: 'r', summary: 'Send it without checking that it can be read' } },
    example: '< etc/request.yaml',
    run(context) {
      if (process.stdin.isTTY) context.err.line(['Type a request, then Ctrl-D on a line of its own.', 'dim']);
      return sendFile(context, '-');
    },
  },
];

export async function methodNames(server: Server): Promise<string[]> {
  return (await server.tryCall('show_registered_handlers'))?.methods ?? [];
}

async function invoke(context: Context): Promise<void> {
  const { args, flags, server, out } = context;
  const [name = '', ...pairs] = args;
  // These must answer while the service is stuck, when asking about them would only waste time.
  const isUrgent = ['get_server_status', 'get_server_backtrace', 'get_server_requests'].includes(name);
  const catalog = isUrgent ? undefined : ((await server.tryCall('rpc.discover')) as OpenRpcDocument | undefined);
  const method = catalog?.methods.find((one) => one.name === name);
  const params = paramsFrom(flags.all('params'), pairs, method?.['x-params'] && outline(method['x-params'], catalog));
  try {
    const result = method?.['x-job'] ? await runJob(context, name, params) : await server.call(name, params);
    if (flags.text('format') !== 'rpc') out.text(writeYaml(result));
  } catch (error) {
    throw isMethodNotFound(error) ? noSuchMethod(name, await methodNames(server)) : error;
  }
}

function runJob({ server, err }: Context, method: string, params: object | undefined): Promise<unknown> {
  return untilInterrupted(async (signal) => {
    const job = server.client().job(method, params);
    signal.addEventListener('abort', () => job.cancel());
    try {
      for await (const { amount, operation } of job) err.progress(amount, operation);
      const result = await job.result;
      server.show({ jsonrpc: '2.0', result, id: 'job' });
      return result;
    } catch (error) {
      if (error instanceof RpcError) server.show({ jsonrpc: '2.0', error: error.toJSON(), id: 'job' });
      throw error;
    } finally {
      err.redraw([]);
    }
  });
}

function noSuchMethod(name: string, known: string[]): Error {
  const hint = didYouMean(name, known) || ' "sockctl rpc get-api" lists those it has.';
  return new Error(`This server has no method ${name}.${hint} [${RPCErrorCode.METHOD_NOT_FOUND}]`);
}

async function describe({ args: [name = ''], server, out }: Context): Promise<void> {
  const catalog = (await server.callQuietly('rpc.discover')) as OpenRpcDocument;
  const names = catalog.methods.map((one) => one.name);
  const method = catalog.methods[names.indexOf(name)];
  if (!method) throw noSuchMethod(name, names);
  server.show(method);
  printMethod(out, method, catalog);
}
