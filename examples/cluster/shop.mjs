// One worker of a Fastify service. Every worker runs these same lines, under pm2 or under primary.mjs.
import Fastify from 'fastify';
import { createControlPlane } from 'sockctl';

const plane = createControlPlane({ socket: 'run/shop.sock', stateDir: 'state', recordPrefix: 'shop', shared: true });
const discount = plane.records.int('shop.discount', { default: 0, min: 0, max: 90, description: 'In percent' });
const currency = plane.records.string('shop.currency', { default: 'EUR', description: 'An ISO 4217 code' });

const formatFor = (code) => new Intl.NumberFormat('en', { style: 'currency', currency: code });
let format = formatFor(currency.value);
// This throws for what is no currency code, and then the whole change is undone in every worker.
currency.onChange((code) => {
  format = formatFor(code);
});

// By default a closing worker answers 503 to the requests that it has just been handed.
const app = Fastify({ return503OnClosing: false });
app.get('/price', async () => ({ price: format.format(100 - discount.value), pid: process.pid }));

await plane.listen();
await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 8080) });
process.send?.('ready');

// pm2 stops a worker with SIGINT.
process.once('SIGINT', async () => {
  await app.close();
  await plane.close();
  process.exit();
});
