// Plays one side of what 61d652f's leader and follower told each other, while this build takes the other side.
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { deserialize, serialize } from 'node:v8';
import { expect, onTestFinished, test } from 'vitest';
import { tempFolder } from '../support/project.mjs';
import { STEPS, stateOf } from './scenarios.mjs';
import { lacking, parse, placeholdersOf, recorded, runStep, startScenarioProcess } from './support.mjs';

/** Each step with its outcome, the follower's state after it, and its messages. */
function recordedSteps(folder) {
  let text = recorded('processes.jsonl');
  for (const [real, placeholder] of placeholdersOf(folder)) text = text.replaceAll(placeholder, real);
  const steps = [];
  for (const line of text.trimEnd().split('\n').map(parse)) {
    if (line.step) steps.push({ ...line, ...STEPS.find(({ title }) => title === line.step), messages: [] });
    else steps.at(-1).messages.push(line);
  }
  return steps;
}

const nameOf = ([type, id, method, args]) => (type === 'request' ? `${method} ${args?.name ?? ''}` : `${type} ${id}`);

/** The released end of a link. It has its own framing, so that this is pinned too. */
function releasedEnd(socket, role) {
  const received = [];
  /** The id that this build gave to each recorded request. */
  const ids = new Map();
  const send = (message) => {
    const body = serialize(message);
    const length = Buffer.alloc(4);
    length.writeUInt32BE(body.length);
    socket.write(Buffer.concat([length, body]));
  };
  let bytes = Buffer.alloc(0);
  socket.on('error', () => {});
  socket.on('data', (chunk) => {
    bytes = Buffer.concat([bytes, chunk]);
    while (bytes.length >= 4 && bytes.length >= 4 + bytes.readUInt32BE()) {
      const end = 4 + bytes.readUInt32BE();
      const message = deserialize(bytes.subarray(4, end));
      bytes = bytes.subarray(end);
      if (message[0] === 'ping') send(['pong']);
      else received.push(message);
    }
  });
  onTestFinished(() => void socket.destroy());

  return async function play({ step, messages }) {
    for (const { from, message } of messages) {
      const [type, id, ...rest] = message;
      if (from === role) {
        send(type === 'request' ? message : [type, ids.get(id), ...rest]);
        continue;
      }
      const name = nameOf(message);
      await expect.poll(() => received.map(nameOf), { message: step, interval: 2 }).toContain(name);
      const [sent] = received.splice(received.map(nameOf).indexOf(name), 1);
      if (type === 'request') ids.set(id, sent[1]);
      expect(lacking(sent, message), `${step}: ${name}`).toEqual([]);
    }
  };
}

/** A time in a result is that of the run. */
const timeless = (value) => JSON.parse(JSON.stringify(value).replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, 'TIME'));

async function playSteps(steps, play, own, role) {
  for (const step of steps) {
    const [outcome] = await Promise.all([step.role === role && runStep(own, step), play(step)]);
    if (outcome) expect(timeless(outcome), step.title).toMatchObject(timeless(step.outcome));
    await expect.poll(() => own.run(stateOf), { message: step.title }).toEqual(step.state);
  }
}

const limits = { unresponsiveMs: 60_000 };

test("this build leads 61d652f's follower", async () => {
  const folder = tempFolder();
  const leader = await startScenarioProcess(folder, { limits });
  const [join, ...steps] = recordedSteps(folder);
  const play = releasedEnd(net.connect(folder.at('admin.sock.leader')), 'follower');
  await play(join);
  await playSteps(steps, play, leader, 'leader');
});

test("this build follows 61d652f's leader", async () => {
  const folder = tempFolder();
  // This one only holds the locks.
  (await startScenarioProcess(folder)).signal('SIGSTOP');
  const server = net.createServer();
  onTestFinished(() => void server.close());
  await once(server.listen(folder.at('played')), 'listening');
  fs.renameSync(folder.at('played'), folder.at('admin.sock.leader'));
  const [join, ...steps] = recordedSteps(folder);
  const joined = once(server, 'connection').then(async ([socket]) => {
    const play = releasedEnd(socket, 'leader');
    await play(join);
    return play;
  });
  const [follower, play] = await Promise.all([startScenarioProcess(folder, { limits }), joined]);
  await playSteps(steps, play, follower, 'follower');
});
