import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.mjs'],
    testTimeout: 60_000,
    maxWorkers: '100%',
    // Tests run the built package as Node.js loads it for users, not through Vite.
    server: { deps: { external: [/\/dist\//, /\/bench\//] } },
  },
});
