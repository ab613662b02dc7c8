import { existsSync } from 'node:fs';
import fs from 'node:fs/promises';
import path from 'node:path';
import { readNginxConfig } from './nginx-config.js';
import { DEBIAN_CONFIG, reload, restarter, runningMaster } from './nginx-master.js';
import type { Preset } from './preset.js';

const checkOf = (staged: string): string[] => ['nginx', '-t', '-q', '-e', 'stderr', '-c', staged];

export const nginx: Preset = {
  usualConfig: DEBIAN_CONFIG,

  options(config, staged, { check, user, cwd = '.', timeoutMs = 10_000 }) {
    // A check that runs nginx itself says which nginx, and with which prefix.
    const own = Array.isArray(check) && check.includes('-t') && /(nginx|openresty)[^/]*$/.test(check[0]) ? check : [];
    const prefix = own.includes('-p') ? path.resolve(cwd, own[own.indexOf('-p') + 1] ?? '') : undefined;
    const installation = { binary: own[0] ?? 'nginx', config, prefix };
    return {
      language: 'nginx',
      check: checkOf(staged),
      // It ends just before the time limit, whose message says less.
      apply: (context) => reload(installation, context, timeoutMs * 0.9),
      restart: restarter(installation, timeoutMs / 2, user !== undefined),
      verify: (context) => runningMaster(installation, context),
    };
  },

  async discover(config) {
    const dir = path.dirname(config);
    const realDir = await fs.realpath(dir);
    const { files, notes, included, top } = await readNginxConfig(config);
    // A link is managed as the file that it leads to, so Debian's sites-enabled brings sites-available.
    for (const file of included) {
      const real = path.relative(realDir, await fs.realpath(file).catch(() => file));
      const target = path.join(dir, real);
      const named = files.filter((one) => one.path === file);
      if (target === file || real.startsWith('../')) continue;
      for (const one of named) one.path = target;
      const isBesideMain = path.dirname(target) === dir;
      if (named.length === 0)
        files.push(isBesideMain ? { path: target } : { path: path.dirname(target), folder: true });
    }
    // A relative pid file that is near the config shows that nginx was started with -p.
    const pidFile = top.find(([name]) => name === 'pid')?.[1] ?? 'logs/nginx.pid';
    const prefix = [dir, path.dirname(dir)].find(
      (one) => !path.isAbsolute(pidFile) && existsSync(path.join(one, pidFile)),
    );
    const keys = prefix ? { check: [...checkOf(`{dir}/${path.basename(config)}`), '-p', prefix] } : {};
    return { files, notes, keys };
  },
};
