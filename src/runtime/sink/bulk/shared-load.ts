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
  choosePieces,
  assignPartitions,
  type BulkMemberMetadata,
  isOvertaken,
  isSealed,
  type Offsets,
  type StagedPiece,
  timeAfter,
} from './pieces.ts';
import { isCurrent, GroupMembership } from './group-membership.ts';

/** How often an idle process checks the progress of the other processes. */
const POLL_MILLISECONDS = 300;

export interface LoadRequest {
  readonly sink: SinkPlan;
  readonly loader: BulkLoader;
  readonly entries: readonly EntryPlan[];
  /** Every partition of the entries' topics. */
  readonly partitions: readonly TopicPartition[];
  routesOf(topic: string): readonly Route[];
  /**
   * The offsets up to which this process wants the partitions loaded. It does not wait for a partition that is missing.
   */
  readonly ends: Offsets;
  /** Whether to stop after one load, even if that load used another process's end offsets. */
  readonly once: boolean;
}

/** A snapshot of a load's progress. */
interface LoadStatus {
  readonly generation: Generation;
  readonly members: readonly BulkMemberMetadata[];
  readonly starts: Offsets;
  readonly pieces: readonly StagedPiece[];
  /** The offset ranges that are not yet in any piece. */
  readonly open: readonly OffsetRange[];
}

export function pieceRequest({ plan, spillFolder }: JobServices, entries: readonly EntryPlan[]): PieceRequest {
  return { job: plan.name, id: newId(), entries: entries.map(({ target }) => target), spillFolder };
}

/** Returns the timestamp for a piece. Call this after the piece's records have been read. */
export async function pieceTime({ checkpoints }: JobServices, sink: SinkPlan, signal: AbortSignal): Promise<number> {
  await checkpoints.refresh(signal);
  return timeAfter(checkpoints.lastLoad(sink));
}

/** Writing to a piece does not change the target, so there is never an unanswered write to wait for. */
export function pieceWriter(piece: Piece, { target }: EntryPlan): SinkWriter {
  const writer = piece.writer(target);
  return { write: (changes) => writer.write(changes), inDoubtUntil: () => 0 };
}

/**
 * This process's part in a bulk load. Each process turns its share of the partitions into a piece (a set of files).
 *
 * `BulkTask` creates one for each load and calls `run` once. `run` joins the load's own group, drops unusable pieces of
 * processes that are gone, builds this process's piece and records it in the checkpoints. When the pieces cover every
 * range, the oldest member seals them, has the target load them, commits the offsets and drops the pieces. (A sink that
 * only writes files seals and commits nothing.) After an `UnusablePieceError`, the records are read again. Any other
 * error ends `run`, and the staged pieces remain for the next run.
 *
 * The load's group only tells which processes exist, to avoid duplicate work. The target stays correct because a piece
 * is loaded only if it starts at the committed offsets, and only by the exclusive writer of its topics.
 */
export class SharedLoad {
  readonly #services: JobServices;
  readonly #request: LoadRequest;
  readonly #identity: string;
  readonly #id = newId();
  #begun: OffsetRange[] = [];
  /** Undoes the row counts that this process has added for the load. */
  #undoCounts: (() => void) | undefined;

  constructor(services: JobServices, request: LoadRequest) {
    this.#services = services;
    this.#request = request;
    this.#identity = request.entries.map(({ digest }) => digest).join('');
  }

  /**
   * Resolves when the end offsets are committed, or when the pieces are staged if the sink only writes files. Returns
   * the steps that the user still has to do.
   */
  async run(signal: AbortSignal): Promise<readonly string[]> {
    const { sink, ends } = this.#request;
    const first = await this.#starts(signal);
    if (hasReached(first, ends)) return [];
    const metadata = { id: this.#id, since: Date.now(), identity: this.#identity, ends: [...ends] };
    const note = (): Json => ({ ...metadata, begun: this.#begun.map(partitionName) }) satisfies BulkMemberMetadata;
    const member = new GroupMember(this.#services.cluster, bulkGroupId(sink));
    return GroupMembership.take(
      member,
      { topics: new Map(), note },
      (membership, own) => this.#work(membership, first, own),
      signal,
    );
  }

  async #work(membership: GroupMembership, first: Offsets, signal: AbortSignal): Promise<readonly string[]> {
    const { loader, sink, ends, once } = this.#request;
    const steps: string[] = [];
    await this.#dropAbandonedPieces(await this.#readStatus(membership, signal), signal);
    for (;;) {
      const status = await this.#readStatus(membership, signal);
      const { members, starts, pieces, open } = status;
      const hasMoved = [...ends.keys()].some((name) => starts.get(name) !== first.get(name));
      if (hasReached(starts, ends) || (once && hasMoved)) return steps;
      const stretches = pieces.flatMap((piece) => piece.stretches);
      const isWhole = open.length === 0 && pieces.length > 0;
      const staged = new Map([...starts, ...stretches.map((own) => [partitionName(own), own.to] as const)]);
      if (this.#share(status).length > 0) {
        await this.#makePiece(membership, signal);
      } else if (isWhole && !loader.loads && hasReached(staged, ends)) {
        return this.#finish(pieces, { signal, confirm: () => Promise.resolve() });
      } else if (isWhole && loader.loads && members[0].id === this.#id) {
        const finish = async (lease: LoadLease): Promise<readonly string[]> => {
          await this.#store(pieces, (piece) => ({ ...piece, sealed: true }), lease.signal);
          return this.#finish(pieces, lease);
        };
        const left = await withLoadLease(this.#services, sink, stretches, finish, signal).catch((error: unknown) => {
          if (!(error instanceof UnusablePieceError)) throw error;
          this.#services.log.info(`${error.message} The records are read again.`);
          this.#undoCounts?.();
          return undefined;
        });
        this.#undoCounts = undefined;
        if (left !== undefined) await this.#noteCommitted(stretches, signal);
        await this.#drop(pieces, left !== undefined, signal);
        steps.push(...(left ?? []));
      } else await sleep(POLL_MILLISECONDS, signal);
    }
  }

  async #starts(signal: AbortSignal): Promise<Offsets> {
    const starts = await startOffsets(this.#services, this.#request.sink, this.#request.partitions, [], signal);
    return new Map(starts.map((start) => [partitionName(start), start.offset]));
  }

  async #readStatus(membership: GroupMembership, signal: AbortSignal): Promise<LoadStatus> {
    for (;;) {
      const generation = await membership.settled(signal);
      // A piece is dropped after its offsets are committed. Reading the pieces before the offsets therefore ensures
      // that loaded records never appear to be both unstaged and uncommitted.
      const stored = await this.#stored(signal);
      const starts = await this.#starts(signal);
      if (!isCurrent(generation)) continue;
      const hasSameIdentity = ({ identity }: { identity: string }): boolean => identity === this.#identity;
      const members = oldestFirst((generation.share.notes as unknown as BulkMemberMetadata[]).filter(hasSameIdentity));
      const ends = new Map(members[0].ends);
      const last = this.#services.checkpoints.lastLoad(this.#request.sink);
      const pieces = choosePieces(
        stored.filter((piece) => hasSameIdentity(piece) && !isOvertaken(piece, last)),
        starts,
        ends,
      );
      const covered = new Set(pieces.flatMap(({ stretches }) => stretches.map(partitionName)));
      const open = (pieces.some(isSealed) ? [] : this.#request.partitions).flatMap(({ topic, partition }) => {
        const name = partitionName({ topic, partition });
        const [from, to] = [starts.get(name) ?? 0, ends.get(name) ?? 0];
        return from < to && !covered.has(name) ? [{ topic, partition, from, to }] : [];
      });
      return { generation, members, starts, pieces, open };
    }
  }

  #share({ members, open }: LoadStatus): OffsetRange[] {
    const { loader, entries } = this.#request;
    const targets = entries.map(({ target }) => target);
    const owners = assignPartitions(
      loader.needsOnePiece?.(
        targets,
        entries.filter(isSubscribed).map(({ target }) => target),
      )
        ? [members[0]]
        : members,
    );
    return open.filter((range) => owners.get(partitionName(range)) === this.#id);
  }

  /** Drops the pieces of processes that have left the group, except pieces that this load can use. */
  async #dropAbandonedPieces({ generation, pieces }: LoadStatus, signal: AbortSignal): Promise<void> {
    const present = (generation.share.notes as unknown as BulkMemberMetadata[]).map(({ id }) => id);
    const useless: StagedPiece[] = [];
    for (const piece of (await this.#stored(signal)).filter(({ maker }) => !present.includes(maker))) {
      if (pieces.some(({ id }) => id === piece.id) && (await this.#request.loader.isUsable(piece.receipt, signal))) {
        this.#services.log.info(
          `Using the files that an earlier run made of ${count(piece.stretches.length, 'partition')}.`,
        );
      } else useless.push(piece);
    }
    await this.#drop(useless, false, signal);
  }

  /** Reads this process's share, one partition at a time, so that a process that joins can take over the rest. */
  async #makePiece(membership: GroupMembership, signal: AbortSignal): Promise<void> {
    const { loader, entries } = this.#request;
    const request = pieceRequest(this.#services, entries);
    const countersByEntry = entries.map((entry) => this.#services.counters(entry).sink);
    const before = countersByEntry.map((counts) => ({ ...counts }));
    const undoCounts = (): void => countersByEntry.forEach((counts, index) => Object.assign(counts, before[index]));
    this.#undoCounts ??= undoCounts;
    const piece = await loader.begin(request, signal);
    try {
      for (;;) {
        const share = this.#share(await this.#readStatus(membership, signal));
        const isIn = (list: readonly OffsetRange[], { topic, partition, from }: OffsetRange): OffsetRange | undefined =>
          list.find((own) => own.topic === topic && own.partition === partition && own.from === from);
        if (!this.#begun.every((read) => read.to >= (isIn(share, read)?.to ?? Infinity))) {
          this.#services.log.info(
            'Another process has taken over partitions of this load, so its share is read again.',
          );
          return undoCounts();
        }
        const next = share.find((range) => !isIn(this.#begun, range));
        if (next === undefined) break;
        this.#begun.push(next);
        await this.#read(piece, next, signal);
      }
      const stretches = this.#begun;
      if (stretches.length === 0) return;
      const time = await pieceTime(this.#services, this.#request.sink, signal);
      const receipt = await piece.stage(stretches, time);
      const staged = { id: request.id, maker: this.#id, identity: this.#identity, stretches, receipt, time };
      await this.#store([staged], (own) => own, signal);
    } finally {
      this.#begun = [];
      await piece.close();
    }
  }

  async #read(piece: Piece, range: OffsetRange, signal: AbortSignal): Promise<void> {
    const services = this.#services;
    const lease: Lease = { ending: signal, ended: signal, assertHeld: () => signal.throwIfAborted() };
    const pipelines = this.#request
      .routesOf(range.topic)
      .map(({ entry, reader }) => new RecordPipeline(services, entry, reader, range, lease, pieceWriter(piece, entry)));
    const lost = async (offset: number): Promise<Error> => {
      const [first] = (await listOffsets(services.cluster, [range], 'first', signal)).values();
      return lostRecords(this.#request.sink, { ...range, offset }, first);
    };
    try {
      for await (const run of scanRuns(services.cluster, { ...range, whole: true }, signal)) {
        if (run.length > 0) for (const pipeline of pipelines) await pipeline.deliverRuns([run]);
        services.deadLetters.enforceLimit();
      }
    } catch (error) {
      throw error instanceof OffsetGoneError ? await lost(error.place.offset) : error;
    }
  }

  async #finish(pieces: readonly StagedPiece[], lease: LoadLease): Promise<readonly string[]> {
    const { loader, sink, entries } = this.#request;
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
      foreign: entries.some(isSubscribed),
    };
    return loader.finish(load, lease);
  }

  async #noteCommitted(stretches: readonly OffsetRange[], signal: AbortSignal): Promise<void> {
    const { checkpoints, cluster } = this.#services;
    const accumulator = new RecordAccumulator();
    for (const range of stretches)
      checkpoints.putSinkOffset(accumulator, this.#request.sink, range, range.to, cluster.route(range)?.topicId);
    await send(cluster, accumulator, signal);
  }

  async #stored(signal: AbortSignal): Promise<StagedPiece[]> {
    await this.#services.checkpoints.refresh(signal);
    const pieces = this.#services.checkpoints.pieces(this.#request.sink);
    // A sink that has been changed to only write files cannot finish a sealed load, and must also include the records
    // that have arrived since.
    return this.#request.loader.loads ? pieces : pieces.map((piece) => ({ ...piece, sealed: false }));
  }

  async #drop(pieces: readonly StagedPiece[], loaded: boolean, signal: AbortSignal): Promise<void> {
    await this.#store(pieces, () => undefined, signal);
    for (const { receipt } of pieces) await this.#request.loader.discard(receipt, loaded, signal);
  }

  async #store(
    pieces: readonly StagedPiece[],
    change: (piece: StagedPiece) => StagedPiece | undefined,
    signal: AbortSignal,
  ): Promise<void> {
    const { checkpoints, cluster } = this.#services;
    const accumulator = new RecordAccumulator();
    for (const piece of pieces) checkpoints.putPiece(accumulator, this.#request.sink, piece.id, change(piece));
    await send(cluster, accumulator, signal);
  }
}

function hasReached(offsets: Offsets, ends: Offsets): boolean {
  return [...ends].every(([name, end]) => (offsets.get(name) ?? 0) >= end);
}

function newId(): string {
  return randomBytes(8).toString('hex');
}
