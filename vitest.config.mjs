import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.mjs'],
    testTimeout: 60_000,
    maxWorkers: '100%',
    // Files share a process, which saves a fifth of the time. So a test must undo what it mocks.
    isolate: false,
    // No test uses TLS, and each of their hundreds of processes would parse these as it starts.
    env: { NODE_EXTRA_CA_CERTS: '' },
    // Tests run the built package as Node.js loads it for users, not through Vite.
    server: { deps: { external: [/\/dist\//, /\/bench\//] } },
  },
});
