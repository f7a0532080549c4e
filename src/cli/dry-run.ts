import { objectOf } from '../../connectors/file-source/json-lines.ts';
import { isPublished } from '../runtime/plan.ts';
import { sampleEntry } from '../runtime/preflight/entry-sample.ts';
import { type Command, Exit } from './command.ts';
import { withJob } from './open-job.ts';

const SHOWN_ROWS = 20;

export const dryRun: Command = {
  name: '--dry',
  operand: 'JOB',
  doc: "Prints each entry's first rows, and uses neither Kafka nor the graph.",
  flags: { dry: { doc: 'Asks for this in place of a run.' } },
  run: (invocation) =>
    withJob(invocation, async (services) => {
      const { terminal, signal } = invocation;
      let status: number = Exit.done;
      for (const entry of services.plan.entries) {
        if (!isPublished(entry)) {
          terminal.info(`${entry.target.place} reads Kafka, and is left out. The command check samples it.`);
          continue;
        }
        const { changes, unreadable } = await sampleEntry(services, entry, SHOWN_ROWS, signal);
        const lines = changes.flatMap(({ rows }) =>
          Array.from({ length: rows.length }, (_, row) => objectOf(rows, row)),
        );
        terminal.print([entry.target.place, ...lines.slice(0, SHOWN_ROWS)].join('\n  '));
        if (lines.length === 0)
          terminal.info(`${entry.target.place} gave no rows. A query that would start a job in Hive is only compiled.`);
        for (const { origin, error } of unreadable.slice(0, SHOWN_ROWS)) {
          terminal.error(`${origin}: ${error.message}`);
          status = Exit.rejected;
        }
      }
      return status;
    }),
};
