import { JobError, Problems, RowBatch } from '../../api/index.ts';
import { quote } from '../../text/index.ts';
import type { JobServices } from '../job-services.ts';
import type { EntryPlan } from '../plan.ts';
import type { Sample } from './sample.ts';

/** Matches the reason that a sink gives when it rejects text where it expects a date or a time. */
const WANTS_A_TIME = /^not a (date|time)/;

/**
 * Throws if change events without a schema have an integer column that is written to a date or a time. The unit is
 * unknown, so a `timestamp` could read a number of days as seconds. To find a column's target type, this function asks
 * the sink to check a row with a word in that column.
 */
export async function refuseUndeclaredTimes(
  services: JobServices,
  entry: EntryPlan,
  { changes, undeclaredIntegers = [] }: Sample,
  signal: AbortSignal,
): Promise<void> {
  const rows = changes.find(({ action }) => action === 'write')?.rows;
  if (rows === undefined) return;
  const times = new Set<string>();
  // The sink reports only the first error in a row, so one such column can hide the next.
  for (let known = -1; known < times.size;) {
    known = times.size;
    const suspects = undeclaredIntegers.filter((name) => !times.has(name));
    if (suspects.length === 0) break;
    const probes = suspects.map((suspect) =>
      rows.schema.map(({ name }, column) =>
        name === suspect ? 'word' : times.has(name) ? '1970-01-02' : rows.text(0, column),
      ),
    );
    const { rejected } = await services
      .sinkOf(entry)
      .check(entry.target, [{ action: 'write', rows: RowBatch.of(rows.schema, probes) }], signal);
    for (const { index, error } of rejected) {
      if (error.column === suspects[index] && WANTS_A_TIME.test(error.reason)) times.add(suspects[index]);
    }
  }
  const problem = (name: string): JobError =>
    new JobError(
      `${entry.target.place}: column ${name} holds counts for a date or a time, and the change events have no schema to say of what. ` +
        `Add encodings { ${quote(name)}: days } to the entry, or datetime-millis, datetime-micros, time-micros or plain: see docs/how-to/topics.md.`,
    );
  if (times.size > 0) throw new Problems([...times].map(problem));
}
