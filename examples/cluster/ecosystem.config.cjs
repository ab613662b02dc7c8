module.exports = {
  apps: [{ name: 'shop', script: 'shop.mjs', exec_mode: 'cluster', instances: 3, wait_ready: true }],
};
