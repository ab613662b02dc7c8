import { shopRecords, startPlane } from './plane.mjs';

/** A plane with one more listener, on a free port of loopback. */
export async function startListener(listener, options) {
  const server = await startPlane({ ...options, listeners: [{ port: 0, ...listener }] }, shopRecords);
  const { host, port } = server.addresses[1];
  return { ...server, address: { host, port }, url: `ws://${host}:${port}` };
}
