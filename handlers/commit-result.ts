import type { CommitResult } from '../src/plugin.js';

const NAMES = { type: 'array', items: { type: 'string' } } as const;
const TEXT = { type: 'string' } as const;

export const COMMIT_RESULT = {
  type: 'object',
  required: ['version', 'changes', 'restart_required'],
  properties: {
    version: { type: 'integer' },
    changes: { type: 'array', items: { type: 'object', properties: { name: TEXT, from: {}, to: {} } } },
    restart_required: NAMES,
    confirm_by: TEXT,
    until: TEXT,
    files: { type: 'array', items: { type: 'object', properties: { name: TEXT, path: TEXT, diff: TEXT, note: TEXT } } },
    notes: NAMES,
  },
} as const;

export function resultOf({ version, changes, restartRequired, confirmBy, until, files, notes }: CommitResult): object {
  return { version, changes, restart_required: restartRequired, confirm_by: confirmBy, until, files, notes };
}
