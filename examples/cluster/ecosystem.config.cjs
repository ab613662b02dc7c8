module.exports = {
  apps: [
    {
      name: 'shop',
      script: 'shop.mjs',
      exec_mode: 'cluster',
      instances: 3,
      wait_ready: true,
      // On a busy machine, pm2's own limits stop an old worker before the new one is ready, or kill it as it closes.
      listen_timeout: 30_000,
      kill_timeout: 10_000,
    },
  ],
};
