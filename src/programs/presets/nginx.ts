import type { Preset } from './preset.js';

export const nginx: Preset = {
  usualConfig: '/etc/nginx/nginx.conf',
  options: (config, staged) => ({
    check: ['nginx', '-t', '-q', '-e', 'stderr', '-c', staged],
    apply: ['nginx', '-e', 'stderr', '-c', config, '-s', 'reload'],
  }),
  discover: async () => ({ files: [] }),
};
