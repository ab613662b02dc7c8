import { method, READ } from '../src/dispatch/declare.js';
import type { ControlPlane } from '../src/plugin.js';
import { anyOf, choice, flag, map, object, objects, only, text } from '../src/protocol/schema/builders.js';
import { CHANGES, FILE_DIFFS } from './commit-result.js';

const CONTENT = anyOf(text, object({ base64: text }));

/** What a file holds takes `write` access to see, though these change nothing. */
export function fileMethods(plane: ControlPlane) {
  return {
    admin_config_get_files: method(
      {
        description: 'Read the managed files that are pushed whole, and for the owner the templates',
        concurrent: true,
        result: object({ files: map(CONTENT), 'templates?': map(text) }),
      },
      async (_params, { isOwner }) => {
        const files = await plane.config.contents({ binary: true });
        // Nobody else could push them back.
        const templates = isOwner ? await plane.config.templates() : {};
        return { files, ...(Object.keys(templates).length > 0 && { templates }) };
      },
    ),

    admin_config_render: method(
      {
        description: 'Read what a managed file should hold',
        params: only({ name: { type: 'string' } }, 'name'),
        concurrent: true,
        result: object({ content: anyOf(CONTENT, choice(null)) }),
      },
      async ({ name }) => ({ content: await plane.config.render(name) }),
    ),

    admin_config_drift: method(
      {
        description: 'Find the managed files that do not hold what they should',
        concurrent: true,
        result: object({ files: FILE_DIFFS }),
      },
      async () => ({ files: await plane.config.drift() }),
    ),

    admin_config_diff: method(
      {
        description: 'Compare two versions, with the lines of their files',
        params: only(
          {
            from: { type: 'integer' },
            to: { type: 'integer', description: 'By default, the current version' },
          },
          'from',
        ),
        concurrent: true,
        result: object({ changes: CHANGES, files: FILE_DIFFS }),
      },
      ({ from, to }) => plane.config.diff(from, to),
    ),

    'filemanager.get_files_registry': method(
      {
        ...READ,
        description: 'List the records file and the managed files',
        result: object({
          config_registry: objects({
            file_path: text,
            config_record_name: text,
            parent_config: text,
            root_access_needed: flag,
            is_required: flag,
          }),
        }),
      },
      () => ({
        config_registry: plane.config.files().map(({ name, path, kind }) => ({
          file_path: path,
          config_record_name: name,
          parent_config: 'N/A',
          root_access_needed: 'false' as const,
          is_required: `${kind === 'records'}` as const,
        })),
      }),
    ),
  };
}
