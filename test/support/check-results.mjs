// Runs before every test file. A test fails if a built-in method gave a result that its schema does not describe.
// This sees each result that is made in the test's process, whoever asked. wire.mjs checks those that it gets from elsewhere.
import { afterEach, beforeAll } from 'vitest';
import { load } from './project.mjs';
import { checkResult, misfits, replaced } from './results.mjs';

const { prototype } = load('./dist/src/dispatch/outcomes.js').Outcomes;

beforeAll(() => {
  const { ofResult } = prototype;
  prototype.ofResult = function (result, task) {
    const outcome = ofResult.call(this, result, task);
    const { name, provider, result: schema } = task.method.info;
    if (provider !== 'sockctl') replaced.add(name);
    else if (outcome.kind === 'result') checkResult(name, schema, JSON.parse(outcome.json));
    return outcome;
  };
  return () => {
    prototype.ofResult = ofResult;
  };
});

afterEach(() => {
  replaced.clear();
  if (misfits.length > 0) throw new Error([...new Set(misfits.splice(0))].join('\n'));
});
