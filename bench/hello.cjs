// A hello-world server with a plane: node hello.cjs SOCKET on|off. It answers each message with its CPU time.
const [socket, tracking] = process.argv.slice(2);
const plane = require('sockctl').createControlPlane({ socket, requests: tracking === 'on' });
const server = require('node:http').createServer((_request, response) => response.end('Hello, world\n'));

plane.listen().then(() => server.listen(0, '127.0.0.1', () => process.send(server.address().port)));
process.on('message', () => process.send(process.cpuUsage())).on('disconnect', () => process.exit());
