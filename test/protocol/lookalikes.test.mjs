import { expect, test } from 'vitest';
import { load } from '../support/project.mjs';

const { readSection } = load('./dist/src/protocol/records-document.js');
const { YamlFile } = load('./dist/src/protocol/yaml-file.js');
const read = (text) => readSection(new YamlFile('f', Buffer.from(text)), 'records', ['records']);

test.each([
  ['records:\n  a:\u00a05\n  b: 1\n', /^f:2:5: .*no-break space \(U\+00A0\)/],
  ['records:\n  a: "x\u00a0y" # \u00a0\n  b:\n    c:\u00a05\n    d: 1\n', /^f:4:7: .*no-break space/],
  ['records:\n\u00a0\u00a0a: 5\n', /^f:2:1: .*no-break space/],
  ['records:\n  a:\u202f5\n', /Line 2 has a no-break space \(U\+202F\)/],
  ['records:\n\u3000a: 5\n', /typographic space/],
  ['\u200brecords:\n  a: 5\n', /invisible character \(U\+200B\)/],
  ['```yaml\nrecords:\n  a: 5\n```\n', /^f:1:1: .*code fence/],
  ['~~~\nrecords:\n  a: 5\n~~~\n', /^f:1:1: .*code fence/],
  ['records:\r\n  a: 5\r\n```\r\n', /^f:3:1: .*code fence/],
  ['```json\n{"records": {"a": 5}}\n```', /code fence/],
  ['records:\n  a: “x: y”\n', /^f:2:6: .*curly quotes/],
  ['records:\n  a: "x”\n  b: 1\n', /^f:2:8: .*curly quotes/],
  ['{“records”: {“a”: 5}}', /curly quotes/],
  ['records:\n  a: 1\n\tb: 2\n', /^f:3:1: .*tab/],
  ['records:\n  a:\n  \tb: 2\n', /^f:3:\d: .*tab/],
  ['records:\n<<<<<<< HEAD\n  a: 1\n=======\n  a: 2\n>>>>>>> b\n', /merge conflict/],
  ['records:\r  a: 1\r  a: 2\r', /^f:3:3: /],
])('the cause is named for %j', (text, message) => {
  expect(() => read(text)).toThrow(message);
});

test('a lookalike in sound text is kept, and is not blamed for another mistake', () => {
  const text = 'records:\n  a: “x\u00a0y”\n  b: |\n    ```\n    \tz\n';
  expect([...read(text).values()].map(({ value }) => value)).toEqual(['“x\u00a0y”', '```\n\tz\n']);
  expect(() => read(`${text}  c: d: e\n`)).toThrow(/^f:6:\d+: Syntax error: bad indentation/);
});
