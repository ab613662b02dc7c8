import { expect, test } from 'vitest';
import { startShop } from '../support/settings.mjs';

test('config set tells its version to a terminal, and never to a pipe', async () => {
  const { config, onTerminal } = await startShop();
  expect(await config('set size 11')).toEqual({ code: 0, stdout: 'Set shop.size\n', stderr: '' });
  expect(await onTerminal('set size 12')).toMatch(/Set shop.size\r\nVersion 2\.\r\n$/);
  expect(await onTerminal('set size 12')).toBe('Set shop.size\r\nThe version is still 2.\r\n');
  expect(await onTerminal('set size 13 -m why')).toMatch(/Set shop.size\r\nVersion 3\.\r\n$/);
  expect(await onTerminal('set size 14 >/dev/null')).toBe('Version 4.\r\n');
  expect(await onTerminal('set size 15 -f json >/dev/null')).toBe('Version 5.\r\n');
  expect(JSON.parse((await config('set size 16 -m why -f json')).stdout).result.version).toBe(6);
});
