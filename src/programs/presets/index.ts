// A preset expands into the keys that any program has, so nothing else knows of presets.
import path from 'node:path';
import { refuseEmptyPaths } from '../../support/options.js';
import type { ProgramOptions } from '../options.js';
import { haproxy } from './haproxy.js';
import { nginx } from './nginx.js';
import { postgresql } from './postgresql.js';
import type { Preset } from './preset.js';

const PRESETS: Record<string, Preset> = { nginx, haproxy, postgresql };

/** @throws TypeError */
export function presetNamed(name: string, prefix = ''): Preset {
  if (Object.hasOwn(PRESETS, name)) return PRESETS[name] as Preset;
  throw new TypeError(`${prefix}There is no preset ${name}. The presets are: ${Object.keys(PRESETS).join(', ')}.`);
}

/** @throws TypeError */
export function withPreset(name: string, options: ProgramOptions): ProgramOptions {
  const { preset, config, ...rest } = options;
  if (preset === undefined && config === undefined) return options;
  if (typeof preset !== 'string' || typeof config !== 'string' || config === '')
    throw new TypeError(`The program ${name}: preset goes with config, the path of the program's main file.`);
  const given: ProgramOptions = Object.fromEntries(Object.entries(rest).filter(([, value]) => value !== undefined));
  refuseEmptyPaths(`The program ${name}`, { dir: given.dir });
  const main = path.resolve(config);
  const dir = path.resolve(given.dir ?? path.dirname(main));
  const staged = `{dir}/${path.relative(dir, main)}`;
  if (staged.startsWith('{dir}/../')) throw new TypeError(`The program ${name}: ${main} is outside its dir.`);
  const known = presetNamed(preset, `The program ${name}: `).options(main, staged, given);
  return { dir, rewritePath: dir, ...known, ...given };
}
