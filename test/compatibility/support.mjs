import fs from 'node:fs';
import { fixture } from '../support/project.mjs';
import { startProcess } from '../support/shared.mjs';
import { declare } from './scenarios.mjs';

export const recorded = (name) => fs.readFileSync(fixture(`messages-61d652f/${name}`), 'utf8');

/** What differs from one run to the next, and what stands for it in a fixture. */
export function placeholdersOf(folder) {
  const { dev, ino } = fs.statSync(folder.at('state'));
  return [
    [folder.root, '<folder>'],
    [`${dev} ${ino}`, '<state folder>'],
  ];
}

/** JSON that keeps what a structured clone does. */
export const stringify = (value) =>
  JSON.stringify(value, (_key, one) =>
    one instanceof Map ? { $map: [...one] } : one === undefined ? { $none: 1 } : one,
  );

export const parse = (text) => revive(JSON.parse(text));

function revive(value) {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(revive);
  if (value.$none) return undefined;
  if (value.$map) return new Map(revive(value.$map));
  return Object.fromEntries(Object.entries(value).map(([key, one]) => [key, revive(one)]));
}

const kindOf = (value) => (value === undefined ? 'undefined' : value === null ? 'null' : value.constructor.name);

/** The places at which `sent` lacks a field that `recorded` has, or has it with another type. It may have more. */
export function lacking(sent, recorded, place = '') {
  if (recorded === undefined) return [];
  if (kindOf(sent) !== kindOf(recorded)) return [`${place} is ${kindOf(sent)}, and was ${kindOf(recorded)}`];
  if (typeof recorded !== 'object' || recorded === null) return [];
  if (recorded instanceof Map)
    return [...recorded].flatMap(([key, one]) => lacking(sent.get(key), one, `${place}/${key}`));
  return Object.entries(recorded).flatMap(([key, one]) => lacking(sent[key], one, `${place}/${key}`));
}

/** A process of the scenario. `prepare(host)` runs in it before it listens. */
export function startScenarioProcess(folder, { prepare = () => {}, ...options } = {}) {
  const declareAll = `(host) => { (${declare})(host); (${prepare})(host); }`;
  const managedFiles = { page: { path: folder.at('page'), template: folder.write('page.liquid', 'text') } };
  return startProcess(folder, { thread: false, declare: declareAll, managedFiles, ...options });
}

/** Gives what a step returns or throws. */
export const runStep = (one, { run }) =>
  one.run(run).then(
    (value) => ({ value }),
    ({ message }) => ({ error: message.replace(/process \d+/g, 'process N') }),
  );
