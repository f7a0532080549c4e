import { type BulkLoader, type Lease, type Piece, Problems, type SinkWriter } from '../../api/index.ts';
import { readerAt, type RecordReader } from '../../converters/record-reader.ts';
import {
  type KafkaRecord,
  listOffsets,
  RecordAccumulator,
  partitionName,
  partitionsOf,
  recordOf,
  scan,
  send,
  type TopicPartition,
} from '../../kafka/index.ts';
import { pieceRequest, pieceTime, pieceWriter } from '../sink/bulk/shared-load.ts';
import { type DeadLetter, encodeDeadLetter } from './record.ts';
import { RecordPipeline, recordReader } from '../sink/record-pipeline.ts';
import { inspect } from '../preflight/inspection.ts';
import type { JobServices } from '../job-services.ts';
import { hasRecord, PendingDeadLetters, type StoredDeadLetter } from './pending.ts';
import { type EntryPlan, isPublished, type SinkPlan } from '../plan.ts';
import { type ExclusiveWork, writeExclusively } from '../sink/exclusive-write.ts';

/** Dead letters are replayed in batches of at most this size. Running sinks pause during each batch. */
const BATCH_DEAD_LETTERS = 100_000;
const BATCH_BYTES = 64 * 1024 * 1024;

/** Counts the dead letters that were not sent. The entries' counters hold the outcomes of those that were sent. */
export interface ReplayOutcome {
  /** Not sent, since a newer record has the same key. */
  superseded: number;
  /** Not sent, and still pending: the count for each reason. */
  readonly left: Map<string, number>;
}

type Letter = StoredDeadLetter & TopicPartition & { readonly offset: number };

interface Candidate {
  readonly letter: Letter;
  readonly record: KafkaRecord;
}

const NO_RECORD = 'their source could not read them; fix the source and run the job again';
const CUT = 'they were too large to be kept whole; fix the source and run the job again';
const NO_ENTRY = 'the job no longer has their entry';
const UNKNOWABLE = 'retention has removed later records, which may have had the same key; publish them again';
const ONLY_FILES = 'their sink only writes files; fix the job or the source, and run the job again';
const IN_PART = 'a newer record replaces only part of them; publish them again';

/** Sends each pending dead letter through the sink once more, unless a newer record has the same key. */
export async function replayDeadLetters(services: JobServices, signal: AbortSignal): Promise<ReplayOutcome> {
  const { problems } = await inspect(services, 'sink', signal);
  if (problems.length > 0) throw new Problems(problems);
  const { plan } = services;
  const open = await PendingDeadLetters.open(services, signal);
  const outcome: ReplayOutcome = { superseded: 0, left: new Map() };
  const leave = (cause: string): void => void outcome.left.set(cause, (outcome.left.get(cause) ?? 0) + 1);
  let batch: Letter[] = [];
  let bytes = 0;
  const replayBatch = async (): Promise<void> => {
    const skipReasons: [DeadLetter, string][] = [];
    const sinkOf = (letter: Letter): SinkPlan | undefined => plan.entries.find(({ id }) => id === letter.entry)?.sink;
    for (const sink of new Set(batch.map(sinkOf))) {
      const own = batch.filter((letter) => sinkOf(letter) === sink);
      const topics = [...new Set(own.map(({ topic }) => topic))];
      const group = sink ?? plan.sinks[0];
      const work: ExclusiveWork<Map<DeadLetter, string>> = (lease, writers) =>
        new ReplayBatch(services, group, lease, writers).replay(own);
      for (const skipped of await writeExclusively(services, group, topics, work, signal)) skipReasons.push(skipped);
    }
    // The replay mark covers every dead letter before it, so those that stay pending are stored again after it.
    const again = new RecordAccumulator();
    for (const [letter, cause] of skipReasons) {
      if (cause === 'superseded') outcome.superseded++;
      else {
        leave(cause);
        again.add({ topic: services.deadLetters.topic, partition: 0 }, encodeDeadLetter(letter));
      }
    }
    await send(services.cluster, again, signal);
    await open.markReplayed(batch, signal);
    [batch, bytes] = [[], 0];
  };
  const unreadable = new Set<string>();
  for await (const letter of open.read(signal)) {
    if (!hasRecord(letter)) {
      if (unreadable.size < unreadable.add(`${letter.entry} ${letter.origin}`).size) leave(NO_RECORD);
      if (unreadable.size >= BATCH_DEAD_LETTERS) unreadable.clear();
      continue;
    }
    batch.push(letter);
    bytes += (letter.record.value?.length ?? 0) + letter.message.length;
    if (batch.length >= BATCH_DEAD_LETTERS || bytes >= BATCH_BYTES) await replayBatch();
  }
  if (batch.length > 0) await replayBatch();
  return outcome;
}

/**
 * One batch of dead letters, replayed while no other process writes its topics. `replay` is called once. If a rebalance
 * interrupts it, `writeExclusively` repeats the work with a new instance.
 */
class ReplayBatch {
  readonly #services: JobServices;
  readonly #sink: SinkPlan;
  readonly #lease: Lease;
  /** Set if the sink has no online writer. The batch is then written as a separate bulk load. */
  readonly #loader: BulkLoader | undefined;
  #piece: Piece | undefined;
  readonly #writers: SinkWriter[];
  /** For each dead letter that is not sent, the reason. */
  readonly #skipReasons = new Map<DeadLetter, string>();

  constructor(services: JobServices, sink: SinkPlan, lease: Lease, writers: SinkWriter[]) {
    const opened = services.sinkOf({ sink });
    this.#sink = sink;
    this.#loader = opened.writer === undefined ? opened.bulk : undefined;
    this.#services = services;
    this.#lease = lease;
    this.#writers = writers;
  }

  async replay(letters: readonly Letter[]): Promise<Map<DeadLetter, string>> {
    const groups = new Map<string, Map<number, Letter>>();
    for (const letter of letters) {
      const name = `${letter.entry} ${partitionName(letter)}`;
      // After a crash, the sink may have stored a dead letter twice.
      groups.set(name, (groups.get(name) ?? new Map<number, Letter>()).set(letter.offset, letter));
    }
    try {
      for (const group of groups.values())
        await this.#replayPartition([...group.values()].sort((a, b) => a.offset - b.offset));
      if (this.#loader && this.#piece) await this.#load(this.#loader, this.#piece);
    } finally {
      await this.#piece?.close();
    }
    return this.#skipReasons;
  }

  get #entries(): EntryPlan[] {
    return this.#services.plan.entries.filter(({ sink }) => sink === this.#sink);
  }

  async #load(loader: BulkLoader, piece: Piece): Promise<void> {
    const { checkpoints, cluster, plan, log } = this.#services;
    const signal = this.#lease.ending;
    const time = await pieceTime(this.#services, this.#sink, signal);
    const receipt = await piece.stage([], time);
    await send(
      cluster,
      checkpoints.putLastLoad(new RecordAccumulator(), this.#sink, [{ id: 'letters', time }]),
      signal,
    );
    const entries = this.#entries.map(({ target }) => target);
    const load = { job: plan.name, group: this.#sink.group, entries, receipts: [receipt], stretches: [] };
    const confirm = (): Promise<void> => new Promise((resolve) => resolve(this.#lease.assertHeld()));
    for (const step of await loader.finish(load, { signal, confirm })) log.info(step);
    await loader.discard(receipt, true, signal);
  }

  async #replayPartition(letters: readonly Letter[]): Promise<void> {
    const { cluster, plan } = this.#services;
    const { ending } = this.#lease;
    const place = { topic: letters[0].topic, partition: letters[0].partition };
    const entry = plan.entries.find(({ id }) => id === letters[0].entry);
    const counts = await cluster.retry(() => cluster.partitionCounts([place.topic]), ending);
    const isThere = place.partition < (counts.get(place.topic) ?? 0);
    const [first] = isThere ? (await listOffsets(cluster, [place], 'first', ending)).values() : [Infinity];
    const onlyFiles = this.#loader?.loads === false ? ONLY_FILES : undefined;
    const candidates = letters.flatMap((letter): Candidate[] => {
      const cause =
        entry === undefined ? NO_ENTRY : letter.cut ? CUT : letter.offset + 1 < first ? UNKNOWABLE : onlyFiles;
      if (cause !== undefined) this.#skipReasons.set(letter, cause);
      return cause === undefined ? [{ letter, record: recordOf(letter.record, letter.offset) }] : [];
    });
    if (entry === undefined || candidates.length === 0) return;

    const reader = recordReader(this.#services, entry);
    const keys = await this.#keysOf(
      entry,
      readerAt(reader, place),
      candidates.map(({ record }) => record),
    );
    const newest = await this.#newest(entry, reader, place, partitionsOf(counts), keys);
    const due = candidates.filter(({ letter, record }) => {
      const own = keys.get(record) ?? [];
      const replaced = own.filter((key) => newest.get(key)?.isAfter(record)).length;
      if (replaced > 0) this.#skipReasons.set(letter, replaced === own.length ? 'superseded' : IN_PART);
      return replaced === 0;
    });
    if (due.length === 0) return;
    const piece = (this.#piece ??= await this.#loader?.begin(pieceRequest(this.#services, this.#entries), ending));
    const pipeline = new RecordPipeline(
      this.#services,
      entry,
      reader,
      place,
      this.#lease,
      piece && pieceWriter(piece, entry),
    );
    this.#writers.push(pipeline.writer);
    for (let from = 0; from < due.length; from += entry.target.batch) {
      await pipeline.deliver(due.slice(from, from + entry.target.batch).map(({ record }) => record));
    }
  }

  /** Finds the latest record for each key. Our own topics keep a key in one partition, but other topics may not. */
  async #newest(
    entry: EntryPlan,
    reader: RecordReader,
    home: TopicPartition,
    partitions: readonly TopicPartition[],
    keys: ReadonlyMap<KafkaRecord, readonly string[]>,
  ): Promise<Map<string, Latest>> {
    const newest = new Map([...keys.values()].flat().map((key) => [key, new Latest()]));
    if (newest.size === 0) return newest;
    const from = [...keys.keys()].reduce((least, { offset }) => Math.min(least, offset + 1), Infinity);
    for (const place of isPublished(entry) ? [home] : partitions) {
      const isHome = place.partition === home.partition;
      for await (const records of scan(
        this.#services.cluster,
        { ...place, from: isHome ? from : 0 },
        this.#lease.ending,
      )) {
        for (const [record, own] of await this.#keysOf(entry, readerAt(reader, place), records)) {
          for (const key of own) newest.get(key)?.see(record, isHome);
        }
      }
    }
    return newest;
  }

  async #keysOf(
    entry: EntryPlan,
    reader: RecordReader,
    records: readonly KafkaRecord[],
  ): Promise<Map<KafkaRecord, string[]>> {
    const decoded = await reader.read(records, this.#lease.ending);
    const keys = new Map<KafkaRecord, string[]>();
    const found = await this.#services.sinkOf(entry).identify(entry.target, decoded.changes, this.#lease.ending);
    const keyless = decoded.unreadable.map(({ record }) => record);
    for (const [row, key] of found.entries()) {
      const record = decoded.records[row];
      if (key === undefined) keyless.push(record);
      else if (keys.has(record)) keys.get(record)?.push(key);
      else keys.set(record, [key]);
    }
    // Newer records for the good items of a list do not replace its bad ones.
    for (const record of keyless) keys.get(record)?.push(`no key ${record.offset} ${record.timestamp}`);
    return keys;
  }
}

/** The latest record seen for a key: by offset in the rejected record's partition, and by timestamp in the others. */
class Latest {
  #offset = -Infinity;
  #timeElsewhere = -Infinity;

  see({ offset, timestamp }: KafkaRecord, isHome: boolean): void {
    if (isHome) this.#offset = offset;
    else this.#timeElsewhere = Math.max(this.#timeElsewhere, timestamp);
  }

  isAfter({ offset, timestamp }: KafkaRecord): boolean {
    return this.#offset > offset || this.#timeElsewhere > timestamp;
  }
}
