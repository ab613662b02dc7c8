// A JSON Schema of the files that `sockctl config apply` takes, for editors.
import type { ControlPlane, RecordInfo } from '../src/plugin.js';
import { typeSchema } from './value-schema.js';

type Properties = Record<string, object>;

const FILE_CONTENT = {
  type: ['string', 'object', 'null'],
  additionalProperties: false,
  minProperties: 1,
  maxProperties: 1,
  properties: {
    base64: { type: 'string' },
    from: { type: 'string', description: 'A path from the folder of this file' },
  },
};

export function pushSchema({ records, config }: ControlPlane): Record<string, unknown> {
  const values = new Map<string, object>();
  const parts = new Map<string, unknown>();
  /** For each dotted path, the keys that may stand under it. */
  const branches = new Map<string, Properties>([['', Object.create(null)]]);
  for (const info of records.list()) {
    if (info.access === 'no_access') continue;
    const underPrefix = info.name.startsWith(`${records.prefix}.`);
    for (const spelling of underPrefix ? [info.name, info.name.slice(records.prefix.length + 1)] : [info.name]) {
      values.set(spelling, valueSchema(info, parts));
      addPath(branches, spelling.split('.'));
    }
  }
  const mapOf = (properties: Properties | undefined): object => ({
    type: 'object',
    additionalProperties: false,
    properties,
  });
  const definitionOf = (path: string): object => {
    const [value, branch] = [values.get(path), branches.get(path)];
    // A group with nothing left under it is null.
    if (!value) return { ...mapOf(branch), type: ['object', 'null'] };
    return branch ? { anyOf: [value, mapOf(branch)] } : value;
  };
  const paths = [...values.keys(), ...branches.keys()].filter(Boolean);
  const filesOf = (kind: string, content: object): object =>
    mapOf(Object.fromEntries(config.files().flatMap((file) => (file.kind === kind ? [[file.name, content]] : []))));
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    ...mapOf({
      records: mapOf(branches.get('')),
      files: filesOf('pushed', FILE_CONTENT),
      templates: filesOf('template', {
        ...FILE_CONTENT,
        type: ['string', 'object'],
        properties: { from: FILE_CONTENT.properties.from },
      }),
    }),
    definitions: Object.fromEntries([...paths.map((path) => [path, definitionOf(path)]), ...parts]),
  };
}

/** A name can be split into nested and dotted keys at any of its dots. */
function addPath(branches: Map<string, Properties>, words: string[]): void {
  for (let start = 0; start < words.length; start++) {
    const branch = words.slice(0, start).join('.');
    const properties: Properties = branches.get(branch) ?? Object.create(null);
    branches.set(branch, properties);
    for (let end = start + 1; end <= words.length; end++) {
      properties[words.slice(start, end).join('.')] = { $ref: `#/definitions/${words.slice(0, end).join('.')}` };
    }
  }
}

function valueSchema(info: RecordInfo, parts: Map<string, unknown>): object {
  const { description, secret, access } = info;
  const about = { ...(description && { description }), ...(access === 'read_only' && { readOnly: true }) };
  const given = typeSchema(info, parts);
  const type = info.optional ? { anyOf: [given, { enum: ['', null] }] } : given;
  // A secret's value shows as the mask, which an export holds in its place.
  if (secret) return { ...about, writeOnly: true, anyOf: [type, { const: info.value }] };
  return { ...about, ...(!(info.optional && info.default === '') && { default: info.default }), ...type };
}
