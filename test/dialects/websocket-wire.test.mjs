// The wire reads private fields of `ws`. These tests say whether another version of it may be taken.
import { once } from 'node:events';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';

const require = createRequire(import.meta.url);
const { WebSocketWire } = require('../../dist/src/transport/websocket/wire.js');

test('users get the very version of ws that is tested', () => {
  const { dependencies } = JSON.parse(fs.readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  expect(dependencies.ws).toBe(require('ws/package.json').version);
});

test('the wire knows how many bytes and pieces of an unfinished message ws holds', async () => {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  await once(server, 'listening');
  const client = new WebSocket(`ws://127.0.0.1:${server.address().port}`);
  onTestFinished(() => {
    client.terminate();
    server.close();
  });
  const [[ws, request], [{ socket }]] = await Promise.all([once(server, 'connection'), once(client, 'upgrade')]);
  const wire = new WebSocketWire(ws, request.socket, {});
  wire.listen({ onInput() {}, onClose() {} });
  const held = () => [wire.framer.size, wire.framer.overhead];
  /** The head of a frame, with a mask that changes nothing. */
  const head = (first, length) => Buffer.from([first, 0x80 | length, 0, 0, 0, 0]);

  socket.write(Buffer.concat([head(0x01, 100), Buffer.alloc(100, 'a')]));
  await expect.poll(held).toEqual([100, 128]);
  socket.write(Buffer.concat([head(0x80, 50), Buffer.alloc(20, 'b')]));
  await expect.poll(held).toEqual([120, 256]);
  socket.write(Buffer.alloc(30, 'b'));
  await expect.poll(held).toEqual([150, 0]);
  expect(String(wire.framer.next().bytes)).toBe('a'.repeat(100) + 'b'.repeat(50));
  expect(held()).toEqual([0, 0]);
});
