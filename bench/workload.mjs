// What every server in the benchmark holds and is asked.
export const nameOf = (at) => `proxy.config.group_${Math.floor(at / 100)}.setting_${at % 100}`;

export const request = (method, params) => JSON.stringify({ jsonrpc: '2.0', id: '100', method, params });

export const ONE = request('admin_lookup_records', [{ record_name: nameOf(42) }]);
export const ALL = request('admin_lookup_records', [{ record_name_regex: '.*', rec_types: [1] }]);

/** A request that sets `count` records to `value`, as nested YAML. */
export function push(count, value) {
  let yaml = 'jsonrpc: 2.0\nid: 1\nmethod: admin_config_apply\nparams:\n  records:\n';
  for (let at = 0; at < count; at++) {
    if (at % 100 === 0) yaml += `    group_${at / 100}:\n`;
    yaml += `      setting_${at % 100}: ${value}\n`;
  }
  return `${yaml}...\n`;
}
