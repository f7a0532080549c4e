import { JobError, Problems, type SourceBatch, SourceChangedError } from '../../api/index.ts';
import { requireColumns } from './columns.ts';
import type { JobServices } from '../job-services.ts';
import { type EntryPlan, isPublished, type PublishedEntry, type SubscribedEntry } from '../plan.ts';
import type { Sample, SampleLimits } from './sample.ts';
import { sampleTopics } from './topic-sample.ts';
import { finishSample } from './transformed-rows.ts';

/** Beyond the first split, sampling stops after this many splits or this long. */
const MOST_SPLITS = 100;
const MILLISECONDS = 2000;
const MOST_BYTES = 32 * 1024 * 1024;
/** How many rows may fail the filter for each one that is wanted. */
const SCANNED_FOR_EACH = 100;

/**
 * Samples the rows that pass an entry's filter: about `rows` of them, if there are that many. During an outage it
 * throws instead of retrying. With `follow`, the topics that a pattern will match do not have to exist yet.
 */
export async function sampleEntry(
  services: JobServices,
  entry: EntryPlan,
  rows: number,
  signal: AbortSignal,
  { follow = false, columnsOnly = false } = {},
): Promise<Sample> {
  const limits = { rows, scanned: rows * SCANNED_FOR_EACH, bytes: MOST_BYTES };
  try {
    const sample = isPublished(entry)
      ? await sampleSource(services, entry, { ...limits, columnsOnly }, signal)
      : await sampleTopics(services, entry as SubscribedEntry, limits, follow, signal);
    const finished = entry.transforms === undefined ? sample : finishSample(sample, entry.transforms);
    if (entry.operation === undefined) return finished;
    const { changes, labels: origins, rejected } = entry.operation.apply(finished.changes, finished.origins);
    const unreadable = [...finished.unreadable, ...rejected.map(([origin, error]) => ({ origin, error }))];
    return { ...finished, changes, origins, unreadable };
  } catch (error) {
    throw placed(entry, error);
  }
}

/**
 * Even when the sample is full, this reads the first few rows of the other splits, so that a split which lacks a column
 * is found before anything is published.
 */
async function sampleSource(
  services: JobServices,
  entry: PublishedEntry,
  limits: SampleLimits & { columnsOnly: boolean },
  signal: AbortSignal,
): Promise<Sample> {
  const source = entry.input.connector.open(entry.input.config, services);
  try {
    const splits = await source.splits(signal);
    const sample: Sample = { changes: [], origins: [], unreadable: [], splits: splits.length, filtered: 0 };
    const deadline = performance.now() + MILLISECONDS;
    const request = {
      columns: entry.columns,
      limit: entry.filter ? limits.scanned : limits.rows,
      columnsOnly: limits.columnsOnly,
    };
    let bytes = 0;
    const isFull = (): boolean =>
      sample.origins.length + sample.unreadable.length >= limits.rows ||
      sample.filtered >= limits.scanned ||
      bytes > limits.bytes;
    for (const split of splits.slice(0, MOST_SPLITS)) {
      for await (const { rows, lines, unreadable, quoted } of untilChanged(source.read(split, request, signal))) {
        if (quoted !== undefined) sample.quoted = [...new Set([...(sample.quoted ?? []), ...quoted])];
        if (rows.length > 0) requireColumns(entry, rows.schema, split.name);
        if (isFull()) break;
        const passes = rows.length > 0 ? entry.filter?.passes(rows.schema) : undefined;
        const taken: number[] = [];
        for (let row = 0; row < rows.length && taken.length < limits.rows; row++) {
          const filterResult = passes?.(rows, row) ?? true;
          if (filterResult === true) taken.push(row);
          else if (filterResult === false) sample.filtered++;
          else sample.unreadable.push({ origin: `${split.name}:${lines[row]}`, error: filterResult });
        }
        if (taken.length > 0) sample.changes.push({ action: 'write', rows: rows.pick(taken) });
        for (const row of taken) sample.origins.push(`${split.name}:${lines[row]}`);
        for (const { line, error } of unreadable) sample.unreadable.push({ origin: `${split.name}:${line}`, error });
        if (taken.length > 0) bytes += rows.bytes.length;
        if (isFull()) break;
      }
      if (performance.now() > deadline && (isFull() || sample.filtered === 0)) break;
    }
    return sample;
  } finally {
    await source.close();
  }
}

/** A split that is being rewritten must not prevent the start. The round that reads it decides what to do. */
async function* untilChanged(batches: AsyncIterable<SourceBatch>): AsyncIterable<SourceBatch> {
  try {
    yield* batches;
  } catch (error) {
    if (!(error instanceof SourceChangedError)) throw error;
  }
}

/** Adds the entry's place in the job to an error, because a source does not know which entry it reads for. */
function placed(entry: EntryPlan, error: unknown): unknown {
  if (error instanceof Problems) return new Problems(error.errors.map((inner) => placed(entry, inner) as Error));
  return error instanceof JobError ? new JobError(`${entry.target.place}: ${error.message}`) : error;
}
