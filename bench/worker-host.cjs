// The least that a socket on a thread of its own can cost: node worker-host.cjs SOCKET. It behaves as host.cjs does.
const { isMainThread, parentPort, Worker, workerData } = require('node:worker_threads');

if (isMainThread) {
  new Worker(__filename, { workerData: process.argv[2] }).once('message', () => {
    console.log('up');
    process.stdin.on('end', () => process.exit()).resume();
  });
} else {
  require('node:net')
    .createServer((socket) => socket.end())
    .listen(workerData, () => parentPort.postMessage('up'));
}
