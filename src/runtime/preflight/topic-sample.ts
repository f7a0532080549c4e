import {
  type Changes,
  columnIn,
  JobError,
  RetriableError,
  Problems,
  RowBatchBuilder,
  type Schema,
} from '../../api/index.ts';
import { didYouMean, listed, quote } from '../../text/index.ts';
import { TaskGroup } from '../../timers/index.ts';
import { NO_REGISTRY } from '../../converters/foreign/framed-messages.ts';
import { WHOLE_KEY } from '../../converters/foreign/key-fields.ts';
import { copyCell, loose } from '../../converters/foreign/message.ts';
import type { ForeignRecordReader } from '../../converters/foreign/reader.ts';
import { declareBase64 } from '../../converters/foreign/undeclared.ts';
import { readerAt } from '../../converters/record-reader.ts';
import {
  type KafkaRecord,
  listOffsets,
  partitionName,
  partitionsOf,
  scan,
  type TopicPartition,
} from '../../kafka/index.ts';
import { foreignReader } from '../sink/record-pipeline.ts';
import type { JobServices } from '../job-services.ts';
import { type SubscribedEntry, topicsLabel } from '../plan.ts';
import type { Sample, SampleLimits } from './sample.ts';
import { requireTopics, type Topics } from '../sink/subscriptions.ts';

const MOST_PARTITIONS = 16;
/** A topic read retries for as long as an outage lasts, so sampling needs its own timeout. */
const STALL_MILLISECONDS = 30_000;
const MOST_COLUMNS = 4096;

type SampleRange = TopicPartition & { from: number; to: number };

/**
 * Samples some of the oldest and newest records of an entry's topics. Throws if they show that the entry cannot work.
 */
export async function sampleTopics(
  services: JobServices,
  entry: SubscribedEntry,
  limits: SampleLimits,
  mayWait: boolean,
  signal: AbortSignal,
): Promise<Sample> {
  const topics = await requireTopics(services, entry, mayWait);
  await services.registry?.probe(signal);
  const reader = foreignReader(services, entry);
  const sample: Sample = { changes: [], origins: [], unreadable: [], splits: partitionsOf(topics).length, filtered: 0 };
  const tasks = new TaskGroup(signal);
  let isStalled = false;
  const stall = setTimeout(() => ((isStalled = true), tasks.stop()), STALL_MILLISECONDS);
  tasks.start(async (stopped) => {
    const ranges = await chooseRanges(services, entry, topics, limits, stopped);
    let bytes = 0;
    for (const [index, range] of ranges.entries()) {
      const taken = (): number => sample.origins.length + sample.unreadable.length;
      const left = ranges.length - index;
      const most = taken() + (limits.rows - taken()) / left;
      const [mostFiltered, mostBytes] = [
        sample.filtered + limits.scanned / ranges.length,
        bytes + (limits.bytes - bytes) / left,
      ];
      let earlier: readonly KafkaRecord[] = [];
      for await (const batch of scan(services.cluster, range, stopped)) {
        stall.refresh();
        for (let at = 0; at < batch.length && taken() < most;) {
          const records = batch.slice(at, (at += Math.max(50, Math.ceil(most - taken()))));
          const decoded = await readerAt(reader, range).read(records, stopped, () => Promise.resolve(earlier));
          const origin = ({ offset }: { offset: number }): string => `${partitionName(range)}@${offset}`;
          for (const changes of decoded.changes)
            bytes += sample.changes[sample.changes.push(changes) - 1].rows.bytes.length;
          for (const record of decoded.records) sample.origins.push(origin(record));
          for (const { record, error } of decoded.unreadable) {
            // A tombstone at the start of the range is not reported, since its delete event may be just before it.
            if (record.valueStart >= 0 || earlier.length > 0 || record !== records[0])
              sample.unreadable.push({ origin: origin(record), error });
          }
          sample.filtered += decoded.ignored;
          earlier = records;
        }
        if (taken() >= most || sample.filtered >= mostFiltered || bytes >= mostBytes) break;
      }
    }
  });
  await tasks.join().finally(() => clearTimeout(stall));
  signal.throwIfAborted();
  if (isStalled) {
    throw new RetriableError(
      `No records of ${topicsLabel(entry)} could be read for 30 s. Check Kafka and the schema registry.`,
    );
  }
  requireFit(entry, reader, sample);
  const changes = entry.columns === undefined ? inOneSchema(sample.changes) : sample.changes;
  return {
    ...sample,
    changes,
    quoted: [...reader.fieldsSeen().quoted],
    undeclaredIntegers: reader.undeclared.integers,
  };
}

async function chooseRanges(
  { cluster }: JobServices,
  { input }: SubscribedEntry,
  topics: Topics,
  { rows }: SampleLimits,
  signal: AbortSignal,
): Promise<SampleRange[]> {
  const partitions = partitionsOf(topics);
  const firsts = await listOffsets(cluster, partitions, 'first', signal);
  const ends = await listOffsets(cluster, partitions, 'stable', signal);
  const filled = partitions
    .map((place) => ({
      ...place,
      from: firsts.get(partitionName(place)) ?? 0,
      to: ends.get(partitionName(place)) ?? 0,
    }))
    .filter(({ from, to }) => from < to)
    .sort((a, b) => a.partition - b.partition)
    .slice(0, MOST_PARTITIONS);
  const newest = Math.ceil(rows / filled.length / 2);
  return (
    filled
      .flatMap((whole) => {
        const cut = Math.max(whole.from, whole.to - newest);
        const tail = { ...whole, from: cut };
        return cut === whole.from || input.startingOffsets === 'latest' ? [tail] : [tail, { ...whole, to: cut }];
      })
      // Short ranges come first, so that the long ranges can use the rest of their share of the sample.
      .sort((a, b) => a.to - a.from - (b.to - b.from))
  );
}

function requireFit(
  entry: SubscribedEntry,
  reader: ForeignRecordReader,
  { origins, unreadable, filtered }: Sample,
): void {
  const { found, names } = reader.fieldsSeen();
  const problems = reader.undeclared.base64.map(
    (column) => `every sampled value of column ${column} looks encoded. ${declareBase64(column)}`,
  );
  const needRegistry = unreadable.filter(({ error }) => error.reason === NO_REGISTRY);
  if (needRegistry.length > origins.length + filtered)
    problems.push(`${needRegistry[0].origin}: ${needRegistry[0].error.message}`);
  const optional = entry.input.optionalFields.map(loose);
  for (const name of names.size === 0 ? [] : (entry.transforms?.needs ?? entry.needs)) {
    if (found.has(loose(name)) || optional.includes(loose(name))) continue;
    problems.push(
      `no sampled record of ${topicsLabel(entry)} has a field ${quote(name)}; they have ${listed([...names])}.` +
        `${didYouMean(name, names) || (names.has(WHOLE_KEY) ? ` Correct the name in the job. ${WHOLE_KEY} is the record's whole key.` : ' Correct the name in the job.')} If records may lack it, add ${quote(name)} to optionalFields.`,
    );
  }
  if (problems.length > 0) throw new Problems(problems.map((problem) => new JobError(problem)));
}

/**
 * Converts all written rows to one combined schema. For an entry with no `fields`, the sink validates each schema that
 * it receives, and one unusual record must not stop a job.
 */
function inOneSchema(changes: readonly Changes[]): Changes[] {
  const schemas = new Set(changes.flatMap(({ action, rows }) => (action === 'write' ? [rows.schema] : [])));
  if (schemas.size <= 1) return [...changes];
  const columns = new Map<string, Schema[number]>();
  for (const { name, type } of [...schemas].flat()) {
    const known = columns.get(loose(name));
    if (known === undefined && columns.size < MOST_COLUMNS) columns.set(loose(name), { name, type });
    else if (known !== undefined && known.type.kind !== type.kind)
      columns.set(loose(name), { ...known, type: { kind: 'text' } });
  }
  const schema = [...columns.values()];
  const places = new Map([...schemas].map((own) => [own, schema.map(({ name }) => columnIn(own, name))]));
  return changes.map(({ action, rows }) => {
    if (action !== 'write') return { action, rows };
    const builder = new RowBatchBuilder(schema, rows.bytes.length);
    for (let row = 0; row < rows.length; row++) {
      for (const column of places.get(rows.schema) as number[]) {
        if (column < 0) builder.add(null);
        else copyCell({ rows, row }, column, builder);
      }
      builder.endRow();
    }
    return { action, rows: builder.build() };
  });
}
