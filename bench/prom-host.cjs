// What many services have already: prom-client on node:http. It behaves as host.cjs does.
const { Counter, register } = require('prom-client');

for (let at = 0; at < 10; at++) new Counter({ name: `counter_${at}`, help: 'A counter' });
require('node:http')
  .createServer(async (_request, response) => response.end(await register.metrics()))
  .listen(process.argv[2], () => {
    console.log('up');
    process.stdin.on('end', () => process.exit()).resume();
  });
