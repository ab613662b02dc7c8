import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { ask, folder, interleaved, startServer, timed } from './rig.mjs';
import { nameOf, push, RECORDS, request } from './workload.mjs';

// The build that sockctl uses, which is more than twice as fast as the ES module.
const { load } = createRequire(import.meta.url)('js-yaml');

function writeSynced(file, text) {
  const fd = fs.openSync(file, 'w');
  fs.writeSync(fd, text);
  fs.fsyncSync(fd);
  fs.closeSync(fd);
}

/** The usual way to replace a file for good. */
function writeAndRename(text) {
  writeSynced(path.join(folder, 'staged'), text);
  fs.renameSync(path.join(folder, 'staged'), path.join(folder, 'saved'));
  const fd = fs.openSync(folder, 'r');
  fs.fsyncSync(fd);
  fs.closeSync(fd);
}

export async function* commits() {
  const { socket, stop } = await startServer('sockctl', RECORDS);
  let value = 0;
  const pushing = async (work) => {
    const samples = [];
    const texts = Array.from({ length: 3 }, () => push(RECORDS, ++value));
    const time = await timed(async () => samples.push(await work(texts.pop())), texts.length);
    return { time, samples };
  };
  let figures = await interleaved({
    async sockctl() {
      const { time, samples } = await pushing((text) => ask(socket, text));
      for (const reply of samples) assert.equal(load(reply.toString()).result.changes.length, RECORDS);
      return time;
    },
    'js-yaml and a write': async () =>
      (await pushing((text) => writeSynced(path.join(folder, 'pushed'), JSON.stringify(load(text))))).time,
  });
  const ratio = figures.sockctl / figures['js-yaml and a write'];
  yield {
    work: 'A YAML push of 10,000 records',
    unit: 'ms',
    figures,
    ratios: [['of js-yaml and a synced write', ratio, '≤ 3']],
    isCharted: true,
  };

  // The last records are left alone, since the managed files below are rendered from them.
  const setOn = (server) => async () => {
    const params = [{ record_name: nameOf(++value % 9000), record_value: String(value) }];
    assert.ok(JSON.parse(await ask(server, request('admin_config_set_records', params))).result);
  };
  figures = await interleaved({
    sockctl: () => timed(setOn(socket), 100),
    'write and rename': () => timed(() => writeAndRename(String(++value)), 100),
  });
  const ratios = [['of a synced write and rename', figures.sockctl / figures['write and rename'], '≤ 2']];
  yield { work: 'One durable set among 10,000', unit: 'ms', figures, ratios };
  stop();

  // Both are new, so that neither has the history of the pushes above.
  const [withFiles, without] = [
    await startServer('sockctl, 200 files', RECORDS),
    await startServer('sockctl', RECORDS),
  ];
  assert.equal(fs.readFileSync(`${withFiles.socket}.files/200.conf`, 'utf8'), 'setting 0;\n');
  figures = await interleaved({
    sockctl: () => timed(setOn(withFiles.socket), 100),
    'with no managed file': () => timed(setOn(without.socket), 100),
  });
  yield {
    work: 'A set that touches none of 200 templated files',
    unit: 'ms',
    figures,
    ratios: [['of the same with no managed file', figures.sockctl / figures['with no managed file'], '≤ 1.1']],
  };
  withFiles.stop();
  without.stop();
}
