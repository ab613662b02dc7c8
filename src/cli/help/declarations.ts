// What to declare, in the library and in the daemon, for each thing that a service may lack.

const IN_CODE = "In the service's code";
const IN_OPTIONS = 'In the options of createControlPlane';
const IN_CONFIG = "In the daemon's config";
const IN_CODE_OR_PLUGIN = "In the service's code, or in a plugin of the daemon";

export const HOW_TO_DECLARE = {
  records: advice('This service has no settings. Declare one, and restart it.', {
    [IN_CODE]: ["plane.records.int('shop.limit', { default: 100 });"],
    [IN_CONFIG]: ['record_definitions:', '  shop.limit: { type: int, default: 100 }'],
  }),
  files: advice('This service manages no files. Declare one, and restart it.', {
    [IN_OPTIONS]: ["managedFiles: { site: { path: 'site.conf' } }"],
    [IN_CONFIG]: ['managed_files:', '  site: { path: site.conf }'],
  }),
  recordsFile: advice('This service has no records file or managed file. Name one, and restart it.', {
    [IN_OPTIONS]: ["recordsFile: 'records.yaml'"],
    [IN_CONFIG]: ['records_file: records.yaml'],
  }),
  fleet: advice('This service is in no fleet. Name one and its etcd, and restart the service.', {
    [IN_OPTIONS]: ["fleet: { name: 'shop', etcd: { endpoints: ['http://127.0.0.1:2379'] } }"],
    [IN_CONFIG]: ['fleet:', '  name: shop', '  etcd:', '    endpoints: ["http://127.0.0.1:2379"]'],
  }),
  shared: advice('It is one process, as the daemon always is. The library can join several.', {
    [IN_OPTIONS]: ["shared: true, stateDir: 'state'"],
  }),
  thread: [
    'A backtrace needs the dedicated thread, which the library has unless it is given',
    '"thread: false". The daemon has none, but "sockctl server profile" works there.',
  ].join('\n'),
  requests: advice('This service does not track its requests. Turn that on in one of these ways, and restart it.', {
    'With no change to its code': ['node --import sockctl/register app.js'],
    [IN_OPTIONS]: ['requests: true'],
  }),
  checks: advice('It has no health checks, so this shows only that it answers.', {
    [IN_CODE_OR_PLUGIN]: ["plane.health.check('database', () => pool.query('select 1'));"],
  }),
  debugRecords,
  method: (name: string) =>
    advice('Traffic Server has it built in. Any other service must register it.', {
      [IN_CODE_OR_PLUGIN]: [`plane.method('${name}', {}, (params) => { /* … */ });`],
    }),
  subscriber: (tag: string) =>
    advice('To act on it, subscribe to the tag.', {
      [IN_CODE_OR_PLUGIN]: [`plane.messages.on(${JSON.stringify(tag)}, (data) => { /* … */ });`],
    }),
};

function debugRecords(names: string[]): string {
  const isSwitch = (name: string): boolean => name.endsWith('.enabled');
  const inCode = (name: string): string[] =>
    isSwitch(name)
      ? [
          `plane.records.int('${name}', { default: 0 })`,
          "  .onChange((on) => { logger.level = on ? 'debug' : 'info'; });",
        ]
      : [`plane.records.string('${name}', { default: '' });`];
  const inConfig = (name: string): string =>
    `  ${name}: ${isSwitch(name) ? '{ type: int, default: 0 }' : '{ type: string, default: "" }'}`;
  return advice('Debug logging is steered by records. Declare them, and restart the service.', {
    [IN_CODE]: names.flatMap(inCode),
    [IN_CONFIG]: ['record_definitions:', ...names.map(inConfig)],
  });
}

/** @param snippets the lines to add, by where they go */
function advice(lead: string, snippets: Record<string, string[]>): string {
  const blocks = Object.entries(snippets).map(([place, lines]) => [`${place}:`, ...lines].join('\n  '));
  return [lead, ...blocks].join('\n');
}
