import type { Reporter, TestModule } from 'vitest/node';

/** Ends a run with the number of tests that were skipped for each reason. `needs` puts the reason into the title. */
export class SkipReporter implements Reporter {
  onTestRunEnd(modules: readonly TestModule[]): void {
    const counts = new Map<string, number>();
    for (const test of modules.flatMap((module) => [...module.children.allTests('skipped')])) {
      const reason = /\[needs (.*?)\]/.exec(test.fullName)?.[1];
      if (reason !== undefined) counts.set(reason, (counts.get(reason) ?? 0) + 1);
    }
    for (const [reason, count] of counts)
      console.log(`Skipped ${count} that ${count > 1 ? 'need' : 'needs'} ${reason}.`);
  }
}
