import { defineConfig } from 'vitest/config';

// Node parses these certificates at every start, which can take longer than the command that a test runs.
delete process.env.NODE_EXTRA_CA_CERTS;
// The CLI would send these as its author.
delete process.env.SUDO_USER;
delete process.env.SOCKCTL_AUTHOR;

// The tests run the build in dist/, as users do. Their time limits only catch hangs.
export default defineConfig({
  test: {
    include: ['test/**/*.test.mjs'],
    setupFiles: ['test/support/check-results.mjs'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Most tests wait for other processes, so more run at once than there may be cores.
    maxWorkers: 4,
    maxConcurrency: 8,
    // A worker loads the build once for many files, so a test must undo any mock or variable that it sets.
    isolate: false,
    expect: { requireAssertions: true, poll: { timeout: 40_000, interval: 20 } },
  },
});
