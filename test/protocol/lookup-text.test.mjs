import { expect, test } from 'vitest';
import { MODES, startPlane } from '../support/plane.mjs';

test('a lookup escapes each character that JSON must', async () => {
  const texts = [...Array(0x100).keys(), 0x2028, 0xd800].map((code) => `a${String.fromCharCode(code)}b`);
  const { call } = await startPlane({}, ({ records }) => {
    for (const [at, description] of texts.entries()) records.int(`shop.n${at}`, { default: 0, description });
  });
  const { recordList } = (await call('admin_lookup_records', [{ record_name_regex: '^shop' }])).result;
  expect(recordList.map(({ record }) => record.description)).toEqual(texts);
});

test.each(MODES)('with thread: $thread, a lookup gives back any text as it is', async (mode) => {
  const odd = '"},\\ é😀';
  const { call, apply } = await startPlane(mode, ({ records, metrics }) => {
    records.string('shop.odd', { default: odd, description: odd });
    records.string('shop.choice', { default: 'a"b', enum: ['a"b'] });
    metrics.gauge('shop.level', { description: odd }).set(1.5);
  });
  await apply({ odd: `new ${odd}` });
  const queries = ['shop.odd', 'shop.choice', 'shop.level', odd, 'nothing'].map((name) => ({ record_name: name }));
  const { recordList, errorList } = (await call('admin_lookup_records', queries)).result;
  expect(recordList.map(({ record }) => record)).toMatchObject([
    { current_value: `new ${odd}`, default_value: odd, description: odd },
    { config_meta: { check_expr: '^(a\\"b)$' } },
    { current_value: '1.5', description: odd },
  ]);
  expect(errorList.map(({ record_name }) => record_name)).toEqual([odd, 'nothing']);
});
