import fs from 'node:fs';
import path from 'node:path';
import { YamlFile } from '../protocol/yaml-file.js';
import { isMap } from '../support/values.js';

const LAYOUT_FILES = ['runroot.yaml', 'runroot.yml', 'runroot_path.yml'];
const USUAL_FOLDERS = { runtimedir: 'var/trafficserver', sysconfdir: 'etc/trafficserver' };

/** One folder of a Traffic Server run root, which is given as its layout file or the folder that holds it. */
export function runRootFolder(runRoot: string, key: keyof typeof USUAL_FOLDERS): string {
  const file = [...LAYOUT_FILES.map((name) => path.join(runRoot, name)), runRoot].find(
    (candidate) => fs.existsSync(candidate) && fs.statSync(candidate).isFile(),
  );
  if (!file) throw new Error(`The run root ${runRoot} has no runroot.yaml.`);
  const [layout] = new YamlFile(file, fs.readFileSync(file)).documents;
  if (!isMap(layout)) throw new Error(`${file}: a run root's layout must be a map of folders.`);
  const folder = layout[key] ?? path.join(String(layout.prefix ?? '.'), USUAL_FOLDERS[key]);
  return path.resolve(path.dirname(file), String(folder));
}
