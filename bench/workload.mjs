// What every server in the benchmark holds and is asked.
/** How many records a server holds, and how many counters. */
export const RECORDS = 10_000;

export const nameOf = (at) => `proxy.config.group_${Math.floor(at / 100)}.setting_${at % 100}`;
export const counterOf = (at) => `proxy.process.group_${Math.floor(at / 100)}.counter_${at % 100}`;

/** Every record and counter once, by turns, in strides of a prime so that no name follows its neighbour. */
export const NAMES = Array.from({ length: RECORDS }, (_, at) => (at * 7919) % RECORDS).flatMap((at) => [
  nameOf(at),
  counterOf(at),
]);

export const request = (method, params, id = 1) => JSON.stringify({ jsonrpc: '2.0', id: String(id), method, params });
export const lookUp = (name, id) => request('admin_lookup_records', [{ record_name: name }], id);

/** What `sockctl metric export` and `sockctl config match` send. */
export const EXPORT = request('get_metrics_text');
export const MATCH = request('admin_lookup_records', [{ record_name_regex: 'setting_', rec_types: ['1', '16'] }]);

/** A request that sets `count` records to `value`, as nested YAML. */
export function push(count, value) {
  let yaml = 'jsonrpc: 2.0\nid: 1\nmethod: admin_config_apply\nparams:\n  records:\n';
  for (let at = 0; at < count; at++) {
    if (at % 100 === 0) yaml += `    group_${at / 100}:\n`;
    yaml += `      setting_${at % 100}: ${value}\n`;
  }
  return `${yaml}...\n`;
}
