// Prints how a reload went, with a line for each of its tasks.
import type { Result } from '../../methods.js';
import type { Screen, Span, Style } from './screen.js';

export type Task = NonNullable<Result<'get_reload_config_status'>['tasks']>[number];

export const LEVELS = { debug: 1, note: 3, warning: 4, error: 5 };
const ENDINGS: Record<string, [mark: string, style: Style]> = {
  success: ['✔', 'green'],
  fail: ['✗', 'red'],
  timeout: ['✗', 'red'],
};

export function hasEnded({ status }: Task): boolean {
  return Object.hasOwn(ENDINGS, status);
}

export function headingOf(task: Task, label = `Reload [${task.status}] ${task.config_token}`): Span[] {
  const elapsedMs = Number(task.meta.last_updated_time_ms) - Number(task.meta.created_time_ms);
  return [ENDINGS[task.status] ?? ['◌', 'yellow'], ` ${label}`, [` (${elapsedMs} ms)`, 'dim']];
}

/** @param leastLevel log lines below this are left out */
export function printTask(out: Screen, task: Task, leastLevel: number, indent = ''): void {
  out.line(indent, ...(indent ? headingOf(task, task.filename || task.description) : headingOf(task)));
  const logs = (task.logs ?? []).filter(({ level }) => Number(level) >= leastLevel);
  out.lines(
    logs.map(({ level, text }) => [`${indent}    `, [text, Number(level) >= LEVELS.error ? 'red' : undefined]]),
  );
  for (const subtask of task.sub_tasks ?? []) printTask(out, subtask, leastLevel, `${indent}  `);
}
