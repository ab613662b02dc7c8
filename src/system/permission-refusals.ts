// Node's permission model. Only the service's thread can ask it: a worker with flags of its own is outside the model.
import path from 'node:path';

const FLAGS = {
  addon: '--allow-addons',
  child: '--allow-child-process',
  'fs.read': '--allow-fs-read',
  'fs.write': '--allow-fs-write',
  inspector: '--allow-inspector',
  net: '--allow-net',
  worker: '--allow-worker',
};

/** Node's flags, from its command line and from NODE_OPTIONS. */
export function nodeFlags(): string[] {
  return [...(process.env.NODE_OPTIONS ?? '').split(' '), ...process.execArgv];
}

/** A sentence that names the missing flag, or nothing if this is allowed. */
export function permissionRefusal(scope: keyof typeof FLAGS, folder?: string): string | undefined {
  const files = folder && path.join(folder, '*');
  const { permission } = process as Partial<NodeJS.Process>;
  if (!permission || (files ? permission.has(scope, files) : permission.has(scope))) return undefined;
  const flag = FLAGS[scope];
  const hasFlag = process.allowedNodeEnvironmentFlags.has(flag);
  const given = nodeFlags();
  // Older versions do not guard the network, and cannot be asked about addons.
  if ((scope === 'net' && !hasFlag) || (scope === 'addon' && given.includes(flag))) return undefined;
  // An audit only reports what would be denied, but it leaves the inspector off all the same.
  if (scope !== 'inspector' && given.includes('--permission-audit')) return undefined;
  const cure = hasFlag
    ? `Start Node with ${flag}${files ? `=${files}` : ''}.`
    : `That takes ${flag}, which Node ${process.versions.node} does not have.`;
  return `Node's permission model does not allow it. ${cure}`;
}

/** The same, for making and using files in a folder. */
export function folderRefusal(folder: string): string | undefined {
  return permissionRefusal('fs.write', folder) ?? permissionRefusal('fs.read', folder);
}

/** Whether a path may be read, or so much as looked at. */
export function mayRead(file: string): boolean {
  const { permission } = process as Partial<NodeJS.Process>;
  return !permission || permission.has('fs.read', file) || nodeFlags().includes('--permission-audit');
}
