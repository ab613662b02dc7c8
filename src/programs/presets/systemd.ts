import fs from 'node:fs';
import { readOrEmpty } from '../../system/reading.js';
import type { CommandContext } from '../options.js';

export const hasSystemd = (): boolean => fs.existsSync('/run/systemd/system');

/** The unit whose main process this is. One that was started by hand is only inside the unit of whoever started it. */
export async function unitOf(pid: number, { run }: CommandContext): Promise<string | undefined> {
  const [, around] = /\/([^/\n]+\.service)$/m.exec(readOrEmpty(`/proc/${pid}/cgroup`)) ?? [];
  if (!around || !hasSystemd()) return undefined;
  const { stdout } = await run(['systemctl', 'show', '--value', '-p', 'MainPID', '--', around]);
  return Number(stdout) === pid ? around : undefined;
}
