import type { ControlPlane } from '../src/plugin.js';

const MASK = '********';
const MOST_SHOWN = 100;
const LONGEST_SHOWN = 1000;

/** A value for the audit log. Under an unknown name it may be a secret whose name was mistyped. */
export function redactValue({ records }: ControlPlane, name: string, value: unknown): unknown {
  const info = records.describe(name);
  if (!info || info.secret || info.access === 'no_access') return MASK;
  if (info.type !== 'list' && info.type !== 'map') return typeof value === 'object' ? MASK : value;
  // The history has all of it.
  return (JSON.stringify(value)?.length ?? 0) > LONGEST_SHOWN ? `a long ${info.type}` : value;
}

/** The first records of a tree, by dotted name, for the audit log. */
export function redactTree(plane: ControlPlane, tree: unknown): object | undefined {
  const shown: [string, unknown][] = [];
  const visit = (name: string, value: unknown): void => {
    if (typeof value !== 'object' || value === null || (name && plane.records.describe(name))) {
      shown.push([name, redactValue(plane, name, value)]);
      return;
    }
    for (const key in value) {
      if (shown.length >= MOST_SHOWN) return;
      visit(name ? `${name}.${key}` : key, (value as Record<string, unknown>)[key]);
    }
  };
  if (tree === undefined) return undefined;
  visit('', tree);
  return Object.fromEntries(shown.length >= MOST_SHOWN ? [...shown, ['…', '…']] : shown);
}

/** The params of a push, for the audit log. Its comment is in the history. */
export function redactPush(
  plane: ControlPlane,
  params: { records?: unknown; files?: object; templates?: object; comment?: unknown },
): object {
  const { records, files, templates, comment: _, ...rest } = params;
  return {
    ...rest,
    records: redactTree(plane, records),
    files: files && Object.keys(files),
    templates: templates && Object.keys(templates),
  };
}
