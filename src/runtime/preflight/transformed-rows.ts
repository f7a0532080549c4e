// Applies an entry's transforms for `check`, `schema` and `verify`, whose rows do not pass through a sink task.
import { type Changes, JobError, type RowBatch } from '../../api/index.ts';
import {
  dependsOnRecord,
  type EntryTransforms,
  type LateTransforms,
  plainFacts,
  type Transformed,
} from '../../transforms/index.ts';
import type { EntryPlan } from '../plan.ts';
import type { Sample } from './sample.ts';

/**
 * Returns the rows as the sink would write them if they were a topic's first records, or `undefined` if the sink would
 * drop them.
 */
export function asWritten({ chain, topic }: LateTransforms, rows: RowBatch): Transformed | undefined {
  const facts = { ...plainFacts(topic), partition: 0, timestamp: Date.now() };
  const path = chain.pathOf(facts);
  return path.isDropped ? undefined : path.values.transform(rows, (offset) => ({ ...facts, offset }));
}

/** Runs the `sinkTransforms` of an entry that we publish. Throws a `JobError` for each field that no row has had. */
export function finishSample(sample: Sample, { entering, late, optional }: EntryTransforms): Sample {
  entering.seenFields.requireSeen(optional);
  if (late === undefined) return sample;
  const finished = { ...sample, changes: [] as Changes[], origins: [] as string[], unreadable: [...sample.unreadable] };
  let first = 0;
  for (const { action, rows } of sample.changes) {
    const origins = sample.origins.slice(first, (first += rows.length));
    const written = asWritten(late, rows);
    if (written === undefined) {
      finished.filtered += rows.length;
      continue;
    }
    const kept = [...origins.keys()].filter((row) => !written.failures.has(row));
    for (const [row, error] of written.failures) finished.unreadable.push({ origin: origins[row], error });
    for (const row of kept) finished.origins.push(origins[row]);
    if (kept.length > 0) finished.changes.push({ action, rows: written.rows.pick(kept) });
  }
  late.chain.seenFields.requireSeen(optional);
  return finished;
}

export function requireVerifiable({ transforms, target }: EntryPlan): void {
  if (!transforms?.late?.chain.transforms.some(dependsOnRecord)) return;
  throw new JobError(
    `${target.place} cannot be verified: InsertField writes a record's partition, offset or timestamp, which the source ` +
      'does not have. Verify a copy of the job without that transform and its fields.',
  );
}
