import { defineConfig } from 'vitest/config';

// The tests run the build in dist/, as users do. Their time limits only catch hangs.
export default defineConfig({
  test: {
    include: ['test/**/*.test.mjs'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    maxWorkers: 2,
    expect: { requireAssertions: true, poll: { timeout: 15_000, interval: 20 } },
  },
});
