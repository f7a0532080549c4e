import { ConnectError, type EntrySample, Problems } from '../../api/index.ts';
import type { EntryPlan } from '../../runtime/plan.ts';
import { sampleEntry } from '../../runtime/preflight/entry-sample.ts';
import { type Command, Exit } from '../command.ts';
import { withJob } from '../open-job.ts';

const SAMPLE_ROWS = 100_000;

export const schema: Command = {
  name: 'schema',
  operand: 'JOB',
  doc: 'Prints the DDL that the job needs, worked out from the first 100,000 rows of each source.',
  flags: { apply: { doc: 'Also runs it, and waits until it is usable. What exists is left as it is.' } },
  run: (invocation) =>
    withJob(invocation, async (services) => {
      const { terminal, signal, flags } = invocation;
      const samples: EntrySample[] = [];
      const problems: Error[] = [];
      for (const entry of services.plan.entries) {
        try {
          const { changes, quoted } = await sampleEntry(services, entry, SAMPLE_ROWS, signal);
          const batches = changes.flatMap(({ action, rows }) => (action === 'write' ? [rows] : []));
          if (batches.length === 0) terminal.warn(`${entry.target.place}: there is no row to work out its types from.`);
          samples.push({ entry: entry.target, batches, quoted });
        } catch (error) {
          if (!(error instanceof ConnectError)) throw error;
          problems.push(error);
        }
      }
      if (problems.length > 0) throw new Problems(problems);
      const definitions = byTarget(services.plan.entries).map((entries) => {
        const sink = services.sinkOf(entries[0]);
        const own = samples.filter(({ entry }) => entries.some(({ target }) => target === entry));
        return { sink, definition: sink.define(own) };
      });
      for (const statement of definitions.flatMap(({ definition }) => definition.statements))
        terminal.print(`${statement};`);
      if (flags.apply) {
        for (const { sink } of definitions) await sink.connect(signal);
        terminal.info(
          "Applying the schema. A graph's is usable within two heartbeats of its cluster, which is 20 s by default.",
        );
        for (const { definition } of definitions) await definition.apply(signal);
        terminal.info('The schema is ready.');
      }
      return Exit.done;
    }),
};

/**
 * Groups entries by sink name. Sinks with the same name write to one target, whose schema must fit all their entries.
 */
function byTarget(entries: readonly EntryPlan[]): EntryPlan[][] {
  const names = new Set(entries.map(({ sink }) => sink.name));
  return [...names].map((name) => entries.filter(({ sink }) => sink.name === name));
}
