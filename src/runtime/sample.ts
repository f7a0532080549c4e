import { type BadRecordError, type Changes, JobError, Problems } from '../api/index.ts';
import { requireColumns } from './columns.ts';
import type { JobServices } from './job-services.ts';
import { type EntryPlan, isPublished } from './plan.ts';

/** Beyond the first split, sampling stops after this many splits or this long. */
const MOST_SPLITS = 100;
const MILLISECONDS = 2000;
const MOST_BYTES = 32 * 1024 * 1024;

export interface Sample {
  readonly changes: Changes[];
  /** Where each row of `changes` is from. */
  readonly origins: string[];
  readonly unreadable: { origin: string; error: BadRecordError }[];
  readonly splits: number;
}

/**
 * Some of an entry's rows: at least `rows` if there are that many, and the first few of its other splits, so that one
 * which lacks a column is found before anything is published. An outage is thrown, not waited out.
 */
export async function sampleEntry(
  services: JobServices,
  entry: EntryPlan,
  rows: number,
  signal: AbortSignal,
): Promise<Sample> {
  if (!isPublished(entry)) throw new TypeError('Only a source can be sampled.');
  const source = entry.input.connector.open(entry.input.config, services);
  try {
    const splits = await source.splits(signal);
    const sample: Sample = { changes: [], origins: [], unreadable: [], splits: splits.length };
    const deadline = performance.now() + MILLISECONDS;
    let bytes = 0;
    for (const split of splits.slice(0, MOST_SPLITS)) {
      for await (const batch of source.read(split, { columns: entry.columns, limit: rows }, signal)) {
        if (batch.rows.length > 0) requireColumns(entry, batch.rows.schema, split.name);
        if (sample.origins.length + sample.unreadable.length >= rows || bytes > MOST_BYTES) break;
        const taken = Array.from({ length: Math.min(batch.rows.length, rows) }, (_, row) => row);
        if (taken.length > 0) sample.changes.push({ action: 'write', rows: batch.rows.pick(taken) });
        for (const row of taken) sample.origins.push(`${split.name}:${batch.lines[row]}`);
        for (const { line, error } of batch.unreadable)
          sample.unreadable.push({ origin: `${split.name}:${line}`, error });
        bytes += batch.rows.bytes.length;
        if (sample.origins.length >= rows) break;
      }
      if (performance.now() > deadline) break;
    }
    return sample;
  } catch (error) {
    throw placed(entry, error);
  } finally {
    await source.close();
  }
}

/** A source does not know which entry it reads for. */
function placed(entry: EntryPlan, error: unknown): unknown {
  if (error instanceof Problems) return new Problems(error.errors.map((inner) => placed(entry, inner) as Error));
  return error instanceof JobError ? new JobError(`${entry.target.place}: ${error.message}`) : error;
}
