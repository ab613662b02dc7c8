// After any steps, each replica runs what the files say, or has a problem that names the reason.
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { project, recordsText } from '../support/follow.mjs';
import { startPlane } from '../support/plane.mjs';
import { seeded, tempFolder } from '../support/project.mjs';

/** The older build lacks `colour`, and has another default for `size`. */
const BUILDS = { newer: { size: 1, retries: 1, colour: 1 }, older: { size: 2, retries: 1 } };
const BAD_FILES = ['', 'records: [', recordsText({ retries: 7, size: 'many' })];

const number = fc.integer({ min: 1, max: 4 });
const name = fc.constantFrom(...Object.keys(BUILDS.newer));
const at = fc.nat(2);
const step = (does, fields) => fc.record({ does: fc.constant(does), ...fields }, { noNullPrototype: true });
const file = fc.record({ size: number, retries: number, colour: number }, { requiredKeys: [], noNullPrototype: true });
const anyStep = fc.oneof(
  { weight: 3, arbitrary: step('push', { file }) },
  { weight: 2, arbitrary: step('restart', { at, build: fc.constantFrom('newer', 'older'), keepsState: fc.boolean() }) },
  { weight: 2, arbitrary: step('set', { at, name, value: fc.integer({ min: 5, max: 9 }), hold: fc.boolean() }) },
  step('break', { text: fc.constantFrom(...BAD_FILES) }),
  step('revert'),
  step('rotate'),
  step('release', { at }),
  step('reload', { at }),
);

class Cluster {
  volume = tempFolder();
  /** The good files, the latest last. */
  commits = [{ size: 1, retries: 3, colour: 3 }];
  badText;
  key = 'key';
  replicas = [];

  get file() {
    return this.commits.at(-1);
  }

  mount() {
    project(this.volume.root, { 'records.yaml': this.badText ?? recordsText(this.file), key: this.key });
  }

  /** The third replica has no state folder at all. */
  async start(index, build, folder = tempFolder()) {
    const options = { folder, follow: true, recordsFile: this.volume.at('records.yaml') };
    const started = await startPlane(
      { ...options, ...(index < 2 && { stateDir: folder.at('state') }) },
      ({ records }) => {
        vi.stubEnv('RANDOM_STEPS_KEY_FILE', this.volume.at('key'));
        const declare = ([one, value]) => [one, records.int(`shop.${one}`, { default: value })];
        return {
          key: records.string('shop.key', { env: 'RANDOM_STEPS_KEY', secret: true }),
          settings: Object.fromEntries(Object.entries(BUILDS[build]).map(declare)),
        };
      },
    );
    return { ...started, build, touched: new Set() };
  }

  async take({ does, at: index, ...given }) {
    const replica = this.replicas[index];
    const config = replica?.plane.config;
    if (does === 'push') this.commits.push(given.file);
    if (does === 'revert' && this.badText === undefined && this.commits.length > 1) this.commits.pop();
    if (does === 'push' || does === 'revert' || does === 'break') this.badText = given.text;
    if (does === 'rotate') this.key += '+';
    if (!replica) this.mount();
    if (does === 'restart') await this.restart(index, given);
    if (does === 'release') await config.release({ all: true });
    if (does === 'reload' && this.badText === undefined) await config.reload();
    // A local change to what the file does not name is no problem.
    if (does === 'set' && given.name in this.file && given.name in replica.settings && this.badText === undefined) {
      const hold = given.hold || config.status().holds !== undefined;
      await config.commit({ records: { [given.name]: given.value }, hold, comment: 'an emergency' });
      replica.touched.add(given.name);
    }
  }

  async restart(index, { build, keepsState }) {
    const { plane, folder, touched } = this.replicas[index];
    const hasState = keepsState && index < 2;
    if (!hasState && this.badText !== undefined)
      return expect(this.start(index, build)).rejects.toThrow(/records\.yaml/);
    await plane.close();
    this.replicas[index] = hasState
      ? { ...(await this.start(index, build, folder)), touched }
      : await this.start(index, build);
  }

  /** Each difference that no problem explains, and each problem that has no cause. */
  get complaints() {
    return this.replicas.flatMap(({ plane, build, settings, key, touched }, index) => {
      const problems = (plane.config.status().problemDetails ?? []).map(({ kind, subject }) => [
        kind,
        subject.replace('shop.', ''),
      ]);
      const has = (kinds, subject) =>
        problems.some((one) => kinds.includes(one[0]) && (!subject || one[1] === subject));
      const isBad = this.badText !== undefined;
      const complaints = [];
      if (key.value !== this.key) complaints.push('an old key');
      if (has(['source_refused']) !== isBad) complaints.push(isBad ? 'no refusal' : 'a refusal');
      if (settings.retries.value === 7 && !touched.has('retries')) complaints.push('a value of the bad file');
      for (const one of isBad ? [] : Object.keys(BUILDS.newer)) {
        const differs = one in settings && settings[one].value !== (this.file[one] ?? BUILDS[build][one]);
        if (differs && !touched.has(one)) complaints.push(`${one} is ${settings[one].value}`);
        if (one in settings && differs !== has(['drift', 'held'], one)) complaints.push(`the problems misjudge ${one}`);
        if (
          has(['unknown_record'], one) !== (one in this.file && !(one in settings)) &&
          !(one in settings === false && touched.has(one))
        )
          complaints.push(`the problems misjudge whether ${one} is known`);
      }
      return complaints.map((text) => `replica ${index}: ${text}, with ${JSON.stringify(problems)}`);
    });
  }
}

async function play(steps) {
  const cluster = new Cluster();
  cluster.mount();
  for (const index of [0, 1, 2]) cluster.replicas.push(await cluster.start(index, 'newer'));
  for (const [done, one] of steps.entries()) {
    await cluster.take(one);
    await expect.poll(() => cluster.complaints, { message: JSON.stringify(steps.slice(0, done + 1)) }).toEqual([]);
  }
  await Promise.all(cluster.replicas.map(({ plane }) => plane.close()));
}

// A step mostly waits for a poll, so the runs go at once.
test('replicas agree after each random step, or a problem says why', { timeout: 240_000 }, async () => {
  onTestFinished(() => void vi.unstubAllEnvs());
  await Promise.all(fc.sample(fc.array(anyStep, { minLength: 10, maxLength: 10 }), seeded(12)).map(play));
});
