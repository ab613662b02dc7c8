import { defineConfig } from 'vitest/config';

// The tests run the build in dist/, as users do. Their time limits only catch hangs.
export default defineConfig({
  test: {
    include: ['test/**/*.test.mjs'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Most tests wait for other processes, so more run at once than there may be cores.
    maxWorkers: 4,
    expect: { requireAssertions: true, poll: { timeout: 15_000, interval: 20 } },
  },
});
