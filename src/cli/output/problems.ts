import type { Status } from '../server/processes.js';

/** The problems that the status has no other field for, each after its kind. The first release tells no kinds. */
export function problemLines({ pid, problems = [], problem_details: details = [] }: Status): string[] {
  const kinds = new Map(details.map(({ message, kind }) => [message, kind]));
  const stuck = details.filter(({ kind, subject }) => kind === 'not_responding' && subject !== `process ${pid}`);
  return [...stuck.map(({ message }) => message), ...problems].map((message) =>
    kinds.has(message) ? `${kinds.get(message)}: ${message}` : message,
  );
}
