import { defineConfig } from 'vitest/config';
import { SkipReporter } from './test/harness/skip-reporter.ts';

const needStack = ['test/integration/**/*.test.ts', 'test/chaos/**/*.test.ts', 'test/model/**/*.test.ts'];

export default defineConfig({
  test: {
    // Many tests wait for a service, so one worker more than a small machine's two cores keeps them busy.
    maxWorkers: 3,
    reporters: ['default', new SkipReporter()],
    projects: [
      { test: { name: 'unit', include: ['test/**/*.test.ts'], exclude: needStack, testTimeout: 60_000 } },
      {
        test: {
          name: 'integration',
          include: needStack,
          setupFiles: ['test/stack/load-env.ts'],
          testTimeout: 180_000,
          hookTimeout: 180_000,
        },
      },
    ],
  },
});
