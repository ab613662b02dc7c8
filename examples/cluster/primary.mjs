// Runs shop.mjs under node:cluster, in place of pm2. SIGHUP replaces the workers one by one.
import cluster from 'node:cluster';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

cluster.setupPrimary({ exec: fileURLToPath(new URL('shop.mjs', import.meta.url)) });
for (let count = 0; count < 3; count++) cluster.fork();

cluster.on('exit', (_worker, _code, signal) => {
  if (signal) cluster.fork();
});

process.on('SIGHUP', async () => {
  for (const old of Object.values(cluster.workers)) {
    await once(cluster.fork(), 'listening');
    old.process.kill('SIGINT');
    await once(old, 'exit');
  }
});
