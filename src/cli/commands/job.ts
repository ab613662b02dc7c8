import { resultOf } from '../../client/client.js';
import type { Job } from '../../protocol/call.js';
import { writeYaml } from '../../protocol/yaml-writer.js';
import { setLongTimeout } from '../../support/long-timeout.js';
import type { Command, Context } from '../command.js';
import { EXIT, ExitError } from '../exit.js';
import { integerFrom } from '../flags.js';
import { toTheSecond } from '../output/format.js';
import type { Style } from '../output/screen.js';

const STYLES: Partial<Record<Job['state'], Style>> = { done: 'green', failed: 'red', cancelled: 'yellow' };

export const job: Command[] = [
  {
    name: 'job list',
    summary: 'List the jobs in progress and the latest that have ended',
    example: '--watch 1s',
    async run({ server, out }) {
      const { jobs } = await server.call('rpc.jobs');
      out.table(
        ['ID', 'METHOD', 'STATE', 'DONE', 'WHO', 'CREATED', 'OPERATION'],
        jobs.map(({ id, method, state, amount, who, created, operation }) => [
          [String(id), 'cyan'],
          method,
          [state, STYLES[state]],
          `${Math.round(amount * 100)}%`,
          who.name,
          toTheSecond(created),
          operation,
        ]),
      );
    },
  },
  {
    name: 'job wait',
    summary: 'Wait for a job to end, and print its result',
    args: 'ID',
    options: { timeout: { value: 'TIME', summary: 'When to give up, with exit code 75' } },
    example: '1 --timeout 5m',
    run: wait,
  },
  {
    name: 'job cancel',
    summary: 'Cancel a job',
    args: 'ID',
    example: '1',
    run: ({ args, server }) => server.call('rpc.cancel', { job: integerFrom('ID', args[0]) }),
  },
];

async function wait(context: Context): Promise<void> {
  const id = integerFrom('ID', context.args[0] as string);
  const limit = new AbortController();
  const giveUp = (): void => limit.abort(new ExitError(EXIT.tryAgain, `Job ${id} is still running.`));
  const cancel = setLongTimeout(giveUp, context.flags.timeout());
  await follow(context, id, limit.signal).finally(cancel);
}

async function follow({ server, out, err }: Context, id: number, signal: AbortSignal): Promise<void> {
  // Subscribing comes first, so that the job cannot end unseen between the two calls.
  const events = await server.client().subscribe(['jobs'], { signal });
  try {
    let state = (await server.callQuietly('rpc.jobs')).jobs.find((one) => one.id === id);
    if (!state) throw new Error(`There is no job ${id}. "sockctl job list" shows those that the server remembers.`);
    while (!state.finished) {
      err.progress(state.amount, state.operation);
      const update: Job = (await events.next()).value.data;
      if (update.id === id) state = update;
    }
    err.redraw([]);
    server.show(state);
    const result = resultOf(state.method, state);
    out.text(result === undefined ? `Job ${id} is done. Its result was too long to keep.\n` : writeYaml(result));
  } finally {
    await events.return?.();
  }
}
