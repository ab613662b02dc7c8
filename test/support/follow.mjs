import fs from 'node:fs';
import path from 'node:path';
import { shopRecords, startPlane } from './plane.mjs';
import { tempFolder } from './project.mjs';

/** A records file. A string is its whole text. */
export const recordsText = (records) => (typeof records === 'string' ? records : `${JSON.stringify({ records })}\n`);

/** Starts a plane that follows the file `records.yaml` of the folder. */
export async function follow(records, { folder = tempFolder(), declare = shopRecords, ...options } = {}) {
  const write = (given) => folder.write('records.yaml', recordsText(given));
  if (records !== undefined) write(records);
  const paths = { recordsFile: folder.at('records.yaml'), stateDir: folder.at('state') };
  const service = await startPlane({ folder, follow: true, ...paths, ...options }, declare);
  const details = () => service.plane.config.status().problemDetails ?? [];
  return { ...service, write, details, problems: () => details().map(({ kind, subject }) => `${kind} ${subject}`) };
}

/**
 * Gives a volume these files as the kubelet does, in Kubernetes's pkg/volume/util/atomic_writer.go. Each name is a link
 * into `..data`, which is a link to a folder that is never changed. A new link is renamed over it, and the old folder goes.
 */
export function project(volume, files) {
  const at = (name) => path.join(volume, name);
  fs.mkdirSync(volume, { recursive: true });
  const former = fs.existsSync(at('..data')) ? fs.readlinkSync(at('..data')) : undefined;
  const next = fs.mkdtempSync(at(`..${new Date().toISOString().slice(0, 19).replace(/\D/g, '_')}.`));
  fs.chmodSync(next, 0o755);
  for (const [name, content] of Object.entries(files)) fs.writeFileSync(path.join(next, name), content);
  const present = fs.readdirSync(volume).filter((name) => !name.startsWith('..'));
  for (const name of Object.keys(files)) if (!present.includes(name)) fs.symlinkSync(`..data/${name}`, at(name));
  fs.symlinkSync(path.basename(next), at('..data_tmp'));
  fs.renameSync(at('..data_tmp'), at('..data'));
  for (const name of present) if (!(name in files)) fs.unlinkSync(at(name));
  if (former) fs.rmSync(at(former), { recursive: true });
}
