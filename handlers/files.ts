import type { Plugin } from '../src/plugin.js';

/** What a file holds takes `write` access to see, though these change nothing. */
export const files: Plugin = (plane) => {
  const strict = { type: 'object', additionalProperties: false } as const;

  plane.method(
    'admin_config_get_files',
    { description: 'Read the managed files that are pushed whole', concurrent: true },
    async () => ({ files: await plane.config.contents({ binary: true }) }),
  );

  plane.method(
    'admin_config_render',
    {
      description: 'Read what a managed file should hold',
      params: { ...strict, required: ['name'], properties: { name: { type: 'string' } } },
      concurrent: true,
    },
    async ({ name }) => ({ content: await plane.config.render(name) }),
  );

  plane.method(
    'admin_config_drift',
    { description: 'Find the managed files that do not hold what they should', concurrent: true },
    async () => ({ files: await plane.config.drift() }),
  );

  plane.method(
    'admin_config_diff',
    {
      description: 'Compare two versions, with the lines of their files',
      params: {
        ...strict,
        required: ['from'],
        properties: {
          from: { type: 'integer' },
          to: { type: 'integer', description: 'By default, the current version' },
        },
      },
      concurrent: true,
    },
    ({ from, to }) => plane.config.diff(from, to),
  );

  plane.method(
    'filemanager.get_files_registry',
    { description: 'List the records file and the managed files', access: 'read', concurrent: true },
    () => ({
      config_registry: plane.config.files().map(({ name, path, kind }) => ({
        file_path: path,
        config_record_name: name,
        parent_config: 'N/A',
        root_access_needed: 'false',
        is_required: String(kind === 'records'),
      })),
    }),
  );
};
