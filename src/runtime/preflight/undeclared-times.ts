import { JobError, Problems, RowBatch } from '../../api/index.ts';
import { quote } from '../../text/index.ts';
import type { JobServices } from '../job-services.ts';
import type { EntryPlan } from '../plan.ts';
import type { Sample } from './sample.ts';

/** A sink's reasons for refusing text where it wants a date or a time. */
const WANTS_A_TIME = /^not a (date|time)/;

/**
 * Throws if a column of change events without a schema holds integers and goes to a date or a time: a `timestamp` would
 * take a count of days for seconds. What a column goes to is found by offering the sink a word in it.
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
  // The sink names only the first fault of a row, so one such column can hide the next.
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
