import { once } from 'node:events';
import net from 'node:net';
import { onTestFinished } from './project.mjs';

/** A TCP relay to a loopback URL. While it is silent it holds all bytes back, and once healed it delivers them late. */
export async function startLink(target) {
  const sockets = new Set();
  let held;
  let awaited;
  const pass = (step) => (held ? held.push(step) : step());
  const server = net.createServer({ noDelay: true }, (near) => {
    const far = net.connect({ port: Number(new URL(target).port), host: '127.0.0.1', noDelay: true });
    let onReply;
    near.on('data', (bytes) => {
      if (awaited?.matches(String(bytes))) [onReply, awaited] = [awaited.onReply, undefined];
      pass(() => far.write(bytes));
    });
    far.on('data', (bytes) => {
      const take = onReply ?? (() => pass(() => near.write(bytes)));
      onReply = undefined;
      take(near, bytes);
    });
    for (const [one, other] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(one);
      one.on('error', () => {});
      one.on('close', () => {
        sockets.delete(one);
        pass(() => other.end());
      });
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    silence() {
      held ??= [];
    },
    heal() {
      const steps = held ?? [];
      held = undefined;
      for (const step of steps) step();
    },
    /** The next request that matches arrives, and its connection is cut in place of the reply. */
    loseReplyTo(matches) {
      awaited = { matches, onReply: (near) => near.destroy() };
    },
    silenceAfterReplyTo(matches) {
      const onReply = (near, bytes) => {
        near.write(bytes);
        held ??= [];
      };
      awaited = { matches, onReply };
    },
    isSilent: () => held !== undefined,
    hasLostReply: () => awaited === undefined,
  };
}
