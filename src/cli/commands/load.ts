import { firstWord, readCommandLine } from '../arguments.js';
import type { Command } from '../command.js';
import { config } from './config.js';

/** By first word, where to look for the commands that scripts run again and again. */
const LIKELY = new Map<string | undefined, () => Promise<readonly Command[]>>([
  ['config', async () => config],
  ['metric', async () => (await import('./metric.js')).metric],
  ['server', async () => (await import('./server.js')).server],
  ['host', async () => (await import('./host.js')).host],
  ['rpc', async () => (await import('./rpc.js')).rpc],
]);

export async function allCommands(): Promise<readonly Command[]> {
  return (await import('./index.js')).COMMANDS;
}

/** As much of the table as a command line needs, since loading is most of what a call costs. */
export async function commandsFor(argv: string[]): Promise<readonly Command[]> {
  const likely = await LIKELY.get(firstWord(argv))?.();
  return likely && readCommandLine(argv, likely).command ? likely : allCommands();
}
