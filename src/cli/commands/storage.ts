// Commands for a service that has a cache, as Traffic Server does. sockctl itself serves none of their methods.
import type { Command } from '../command.js';
import { spacedJson } from '../output/format.js';

const details = 'Traffic Server has this built in. Any other service has it only if it registers the method.';

export const storage: Command[] = [
  {
    name: 'storage status',
    summary: 'Print the states of cache devices',
    details,
    args: 'DEVICE...',
    example: '/dev/sdb',
    async run({ args, server, out }) {
      type Device = { cachedisk: Record<'path' | 'status' | 'error_count', string> };
      const devices = (await server.call('admin_storage_get_device_status', args)) as Device[];
      for (const [at, { cachedisk }] of devices.entries()) {
        if (at > 0) out.line('---');
        out.lines([
          [`Device: ${cachedisk.path}`],
          [`Status: ${cachedisk.status}`],
          [`Error Count: ${cachedisk.error_count}`],
        ]);
      }
    },
  },
  {
    name: 'storage offline',
    summary: 'Take cache devices offline',
    details,
    args: 'DEVICE...',
    example: '/dev/sdb',
    async run({ args, server, out }) {
      const result = await server.call('admin_storage_set_device_offline', args);
      const devices: { has_online_storage_left?: unknown }[] = Array.isArray(result) ? result : [];
      if (devices.some((device) => String(device.has_online_storage_left) === 'false')) {
        out.warn('No more online storage left');
      }
    },
  },
  {
    name: 'cache clear',
    summary: 'Empty the cache',
    details,
    example: '--run-root /opt/ts',
    run: ({ server }) => server.call('admin_cache_clear'),
  },
  {
    name: 'hostdb status',
    summary: 'Print the DNS cache',
    details,
    args: '[HOST]',
    example: 'backend-a.test',
    async run({ args: [hostname = ''], server, out }) {
      const result = (await server.call('get_hostdb_status', { hostname })) as { data?: unknown };
      out.line(spacedJson(result.data ?? result));
    },
  },
];
