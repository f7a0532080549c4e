import { randomBytes } from 'node:crypto';
import {
  type BulkLoader,
  type Json,
  type Lease,
  type LoadLease,
  type Piece,
  type PieceRequest,
  type SinkWriter,
  UnusablePieceError,
  type OffsetRange,
} from '../../../api/index.ts';
import { count } from '../../../text/index.ts';
import { sleep } from '../../../timers/index.ts';
import {
  type Generation,
  GroupMember,
  listOffsets,
  OffsetGoneError,
  RecordAccumulator,
  partitionName,
  scanRuns,
  send,
  type TopicPartition,
} from '../../../kafka/index.ts';
import { RecordPipeline } from '../record-pipeline.ts';
import type { JobServices } from '../../job-services.ts';
import { bulkGroupId, type EntryPlan, isSubscribed, type SinkPlan } from '../../plan.ts';
import type { Route } from '../sink-assignment.ts';
import { lostRecords, startOffsets } from '../start-offsets.ts';
import { withLoadLease } from './load-lease.ts';
import {
  oldestFirst,
  choose,
  assignPartitions,
  type BulkMemberMetadata,
  isOvertaken,
  isSealed,
  type Offsets,
  type StagedPiece,
  timeAfter,
} from './pieces.ts';
import { isCurrent, GroupMembership } from './group-membership.ts';

/** How often a process with nothing to do looks at what the others have done. */
const POLL_MILLISECONDS = 300;

export interface LoadRequest {
  readonly sink: SinkPlan;
  readonly loader: BulkLoader;
  readonly entries: readonly EntryPlan[];
  /** Every partition of the entries' topics. */
  readonly partitions: readonly TopicPartition[];
  routesOf(topic: string): readonly Route[];
  /** How far this process wants the partitions loaded. One that is left out is not waited for. */
  readonly ends: Offsets;
  /** Whether to end after one load, even if that was to another process's ends. */
  readonly once: boolean;
}

/** Where a load stands, as of one look. */
interface LoadStatus {
  readonly generation: Generation;
  readonly hands: readonly BulkMemberMetadata[];
  readonly starts: Offsets;
  readonly pieces: readonly StagedPiece[];
  /** What no piece holds yet. */
  readonly open: readonly OffsetRange[];
}

export function pieceRequest({ plan, spillFolder }: JobServices, entries: readonly EntryPlan[]): PieceRequest {
  return { job: plan.name, id: newId(), entries: entries.map(({ target }) => target), spillFolder };
}

/** To be called once the piece's records have been read. */
export async function pieceTime({ checkpoints }: JobServices, sink: SinkPlan, signal: AbortSignal): Promise<number> {
  await checkpoints.refresh(signal);
  return timeAfter(checkpoints.lastLoad(sink));
}

/** A piece changes nothing in the target, so no write of it is ever in doubt. */
export function pieceWriter(piece: Piece, { target }: EntryPlan): SinkWriter {
  const writer = piece.writer(target);
  return { write: (changes) => writer.write(changes), unsettledUntil: () => 0 };
}

/**
 * This process's part in a bulk load. A group of its own tells which processes there are, and only saves double work:
 * what keeps the target right is that a piece is finished from its committed offsets, by the sole writer of its topics.
 */
export class SharedLoad {
  readonly #services: JobServices;
  readonly #order: LoadRequest;
  readonly #identity: string;
  readonly #id = newId();
  #begun: OffsetRange[] = [];
  /** Takes back what this process has counted for the load. */
  #uncount: (() => void) | undefined;

  constructor(services: JobServices, order: LoadRequest) {
    this.#services = services;
    this.#order = order;
    this.#identity = order.entries.map(({ digest }) => digest).join('');
  }

  /** Resolves when the ends are committed, or staged if the sink does not load. Gives the steps left to the user. */
  async run(signal: AbortSignal): Promise<readonly string[]> {
    const { sink, ends } = this.#order;
    const first = await this.#starts(signal);
    if (hasReached(first, ends)) return [];
    const hand = { id: this.#id, since: Date.now(), identity: this.#identity, ends: [...ends] };
    const note = (): Json => ({ ...hand, begun: this.#begun.map(partitionName) }) satisfies BulkMemberMetadata;
    const member = new GroupMember(this.#services.cluster, bulkGroupId(sink));
    return GroupMembership.take(
      member,
      { topics: new Map(), note },
      (membership, own) => this.#work(membership, first, own),
      signal,
    );
  }

  async #work(membership: GroupMembership, first: Offsets, signal: AbortSignal): Promise<readonly string[]> {
    const { loader, sink, ends, once } = this.#order;
    const steps: string[] = [];
    await this.#sweep(await this.#look(membership, signal), signal);
    for (;;) {
      const standing = await this.#look(membership, signal);
      const { hands, starts, pieces, open } = standing;
      const hasMoved = [...ends.keys()].some((name) => starts.get(name) !== first.get(name));
      if (hasReached(starts, ends) || (once && hasMoved)) return steps;
      const stretches = pieces.flatMap((piece) => piece.stretches);
      const isWhole = open.length === 0 && pieces.length > 0;
      const staged = new Map([...starts, ...stretches.map((own) => [partitionName(own), own.to] as const)]);
      if (this.#share(standing).length > 0) {
        await this.#makePiece(membership, signal);
      } else if (isWhole && !loader.loads && hasReached(staged, ends)) {
        return this.#finish(pieces, { signal, confirm: () => Promise.resolve() });
      } else if (isWhole && loader.loads && hands[0].id === this.#id) {
        const finish = async (lease: LoadLease): Promise<readonly string[]> => {
          await this.#store(pieces, (piece) => ({ ...piece, sealed: true }), lease.signal);
          return this.#finish(pieces, lease);
        };
        const left = await withLoadLease(this.#services, sink, stretches, finish, signal).catch((error: unknown) => {
          if (!(error instanceof UnusablePieceError)) throw error;
          this.#services.log.info(`${error.message} The records are read again.`);
          this.#uncount?.();
          return undefined;
        });
        this.#uncount = undefined;
        if (left !== undefined) await this.#noteCommitted(stretches, signal);
        await this.#drop(pieces, left !== undefined, signal);
        steps.push(...(left ?? []));
      } else await sleep(POLL_MILLISECONDS, signal);
    }
  }

  async #starts(signal: AbortSignal): Promise<Offsets> {
    const starts = await startOffsets(this.#services, this.#order.sink, this.#order.partitions, [], signal);
    return new Map(starts.map((start) => [partitionName(start), start.offset]));
  }

  async #look(membership: GroupMembership, signal: AbortSignal): Promise<LoadStatus> {
    for (;;) {
      const generation = await membership.settled(signal);
      // Pieces are dropped after their offsets are committed, so in this order no records seem to have neither.
      const stored = await this.#stored(signal);
      const starts = await this.#starts(signal);
      if (!isCurrent(generation)) continue;
      const isAlike = ({ identity }: { identity: string }): boolean => identity === this.#identity;
      const hands = oldestFirst((generation.share.notes as unknown as BulkMemberMetadata[]).filter(isAlike));
      const ends = new Map(hands[0].ends);
      const last = this.#services.checkpoints.lastLoad(this.#order.sink);
      const pieces = choose(
        stored.filter((piece) => isAlike(piece) && !isOvertaken(piece, last)),
        starts,
        ends,
      );
      const covered = new Set(pieces.flatMap(({ stretches }) => stretches.map(partitionName)));
      const open = (pieces.some(isSealed) ? [] : this.#order.partitions).flatMap(({ topic, partition }) => {
        const name = partitionName({ topic, partition });
        const [from, to] = [starts.get(name) ?? 0, ends.get(name) ?? 0];
        return from < to && !covered.has(name) ? [{ topic, partition, from, to }] : [];
      });
      return { generation, hands, starts, pieces, open };
    }
  }

  #share({ hands, open }: LoadStatus): OffsetRange[] {
    const { loader, entries } = this.#order;
    const targets = entries.map(({ target }) => target);
    const owners = assignPartitions(
      loader.needsOnePiece?.(
        targets,
        entries.filter(isSubscribed).map(({ target }) => target),
      )
        ? [hands[0]]
        : hands,
    );
    return open.filter((stretch) => owners.get(partitionName(stretch)) === this.#id);
  }

  /** Drops what processes that are gone have staged, unless it can be part of this load. */
  async #sweep({ generation, pieces }: LoadStatus, signal: AbortSignal): Promise<void> {
    const present = (generation.share.notes as unknown as BulkMemberMetadata[]).map(({ id }) => id);
    const useless: StagedPiece[] = [];
    for (const piece of (await this.#stored(signal)).filter(({ maker }) => !present.includes(maker))) {
      if (pieces.some(({ id }) => id === piece.id) && (await this.#order.loader.isUsable(piece.receipt, signal))) {
        this.#services.log.info(
          `Using the files that an earlier run made of ${count(piece.stretches.length, 'partition')}.`,
        );
      } else useless.push(piece);
    }
    await this.#drop(useless, false, signal);
  }

  /** Reads this process's share, one partition at a time, so that a process that joins can take over the rest. */
  async #makePiece(membership: GroupMembership, signal: AbortSignal): Promise<void> {
    const { loader, entries } = this.#order;
    const order = pieceRequest(this.#services, entries);
    const countersByEntry = entries.map((entry) => this.#services.counters(entry).sink);
    const before = countersByEntry.map((counts) => ({ ...counts }));
    const uncount = (): void => countersByEntry.forEach((counts, index) => Object.assign(counts, before[index]));
    this.#uncount ??= uncount;
    const piece = await loader.begin(order, signal);
    try {
      for (;;) {
        const share = this.#share(await this.#look(membership, signal));
        const isIn = (list: readonly OffsetRange[], { topic, partition, from }: OffsetRange): OffsetRange | undefined =>
          list.find((own) => own.topic === topic && own.partition === partition && own.from === from);
        if (!this.#begun.every((read) => read.to >= (isIn(share, read)?.to ?? Infinity))) {
          this.#services.log.info(
            'Another process has taken over partitions of this load, so its share is read again.',
          );
          return uncount();
        }
        const next = share.find((stretch) => !isIn(this.#begun, stretch));
        if (next === undefined) break;
        this.#begun.push(next);
        await this.#read(piece, next, signal);
      }
      const stretches = this.#begun;
      if (stretches.length === 0) return;
      const time = await pieceTime(this.#services, this.#order.sink, signal);
      const receipt = await piece.stage(stretches, time);
      const staged = { id: order.id, maker: this.#id, identity: this.#identity, stretches, receipt, time };
      await this.#store([staged], (own) => own, signal);
    } finally {
      this.#begun = [];
      await piece.close();
    }
  }

  async #read(piece: Piece, stretch: OffsetRange, signal: AbortSignal): Promise<void> {
    const services = this.#services;
    const lease: Lease = { ending: signal, ended: signal, assertHeld: () => signal.throwIfAborted() };
    const pipelines = this.#order
      .routesOf(stretch.topic)
      .map(
        ({ entry, reader }) => new RecordPipeline(services, entry, reader, stretch, lease, pieceWriter(piece, entry)),
      );
    const lost = async (offset: number): Promise<Error> => {
      const [first] = (await listOffsets(services.cluster, [stretch], 'first', signal)).values();
      return lostRecords(this.#order.sink, { ...stretch, offset }, first);
    };
    try {
      for await (const run of scanRuns(services.cluster, { ...stretch, whole: true }, signal)) {
        if (run.length > 0) for (const pipeline of pipelines) await pipeline.deliverRuns([run]);
        services.deadLetters.enforceLimit();
      }
    } catch (error) {
      throw error instanceof OffsetGoneError ? await lost(error.place.offset) : error;
    }
  }

  async #finish(pieces: readonly StagedPiece[], lease: LoadLease): Promise<readonly string[]> {
    const { loader, sink, entries } = this.#order;
    const { checkpoints, cluster } = this.#services;
    await checkpoints.refresh(lease.signal);
    if (loader.loads && pieces.some((piece) => isOvertaken(piece, checkpoints.lastLoad(sink)))) {
      throw new UnusablePieceError('A newer load has replaced this one.');
    }
    await send(cluster, checkpoints.putLastLoad(new RecordAccumulator(), sink, pieces), lease.signal);
    const load = {
      job: this.#services.plan.name,
      group: sink.group,
      entries: entries.map(({ target }) => target),
      receipts: pieces.map(({ receipt }) => receipt),
      stretches: pieces.flatMap(({ stretches }) => stretches),
      scattered: entries.some(isSubscribed),
    };
    return loader.finish(load, lease);
  }

  async #noteCommitted(stretches: readonly OffsetRange[], signal: AbortSignal): Promise<void> {
    const { checkpoints, cluster } = this.#services;
    const accumulator = new RecordAccumulator();
    for (const stretch of stretches)
      checkpoints.putSinkOffset(accumulator, this.#order.sink, stretch, stretch.to, cluster.route(stretch)?.topicId);
    await send(cluster, accumulator, signal);
  }

  async #stored(signal: AbortSignal): Promise<StagedPiece[]> {
    await this.#services.checkpoints.refresh(signal);
    const pieces = this.#services.checkpoints.pieces(this.#order.sink);
    // A sink that no longer loads cannot finish what was sealed, and has to cover the records since.
    return this.#order.loader.loads ? pieces : pieces.map((piece) => ({ ...piece, sealed: false }));
  }

  async #drop(pieces: readonly StagedPiece[], loaded: boolean, signal: AbortSignal): Promise<void> {
    await this.#store(pieces, () => undefined, signal);
    for (const { receipt } of pieces) await this.#order.loader.discard(receipt, loaded, signal);
  }

  async #store(
    pieces: readonly StagedPiece[],
    change: (piece: StagedPiece) => StagedPiece | undefined,
    signal: AbortSignal,
  ): Promise<void> {
    const { checkpoints, cluster } = this.#services;
    const accumulator = new RecordAccumulator();
    for (const piece of pieces) checkpoints.putPiece(accumulator, this.#order.sink, piece.id, change(piece));
    await send(cluster, accumulator, signal);
  }
}

function hasReached(offsets: Offsets, ends: Offsets): boolean {
  return [...ends].every(([name, end]) => (offsets.get(name) ?? 0) >= end);
}

function newId(): string {
  return randomBytes(8).toString('hex');
}
