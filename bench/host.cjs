// A small host: node host.cjs [SOCKET COUNT]. It prints a line once it is up, and ends with its input.
const [socket, count] = process.argv.slice(2);

async function start() {
  if (!socket) return;
  const plane = require('sockctl').createControlPlane({ socket });
  for (let at = 0; at < Number(count); at++) {
    plane.records.int(`setting_${at}`, { default: 0, min: 0 });
    plane.metrics.counter(`counter_${at}`);
  }
  await plane.listen();
}

start().then(() => {
  console.log('up');
  process.stdin.on('end', () => process.exit()).resume();
});
