import type { Json } from './context.ts';
import { FatalError } from './errors.ts';
import type { Settings } from './settings.ts';
import type { SinkEntry, SinkWriter } from './sink-writer.ts';

/**
 * Loads a target from files. A load reads every partition from the group's committed offset to a fixed end offset. It
 * has two steps:
 *
 * 1. Each process turns its share of the partitions into a set of files, called a *piece*. The runtime calls `begin`,
 *    then the piece's writers, then `stage`. This step must not change the target, because a piece can be abandoned at
 *    any point, and two processes can make pieces from the same records.
 * 2. When there are pieces for all partitions, one process calls `finish` with them. The runtime commits the offsets
 *    only after that call has succeeded.
 *
 * `stage` returns a *receipt* (`R`) that describes the piece. The receipt is stored in Kafka, so that any process can
 * finish the load, even in a new run after a kill. It is therefore a stored format: give it a version, keep it under
 * 100 kB, and put any further details in a file that it names.
 *
 * During an outage, each method must retry by itself until its signal aborts.
 */
export interface BulkLoader<E extends Settings = Settings, R extends Json = Json> {
  /**
   * Whether `finish` puts the rows into the target. If false, no offsets are committed, and the next load reads the
   * same records again.
   */
  readonly loads: boolean;
  /**
   * Returns true if a single process must read all the partitions. `scattered` lists the entries that read other
   * producers' topics, where one key may appear in several partitions.
   */
  needsOnePiece?(entries: readonly SinkEntry<E>[], foreign: readonly SinkEntry<E>[]): boolean;
  begin(piece: PieceRequest<E>, signal: AbortSignal): Promise<Piece<E, R>>;
  /** Whether a piece that an earlier run staged is still complete, and still matches the settings and the target. */
  isUsable(receipt: R, signal: AbortSignal): Promise<boolean>;
  /**
   * Puts the pieces into the target if `loads` is true, and resolves only when the target has all of them. No two
   * pieces contain records of the same partition. Returns the steps that the user still has to do.
   *
   * After a kill or a failure, the runtime calls this again with the same pieces, if they are all still usable. The
   * work that the first call started may still be running at that time.
   */
  finish(load: Load<E, R>, lease: LoadLease): Promise<readonly string[]>;
  /**
   * Tells the loader that a piece is no longer needed. `loaded` is true if the piece's offsets are committed, and false
   * if the piece was abandoned.
   */
  discard(receipt: R, loaded: boolean, signal: AbortSignal): Promise<void>;
}

/**
 * `finish` throws this when an attempt to load has consumed files, so that their pieces cannot be loaded again. The
 * runtime discards the pieces and reads their records again.
 */
export class UnusablePieceError extends FatalError {}

export interface PieceRequest<E extends Settings = Settings> {
  /** The job's name. It is safe to use in a file name. */
  readonly job: string;
  /** A unique id for the piece, as 16 hexadecimal digits. */
  readonly id: string;
  readonly entries: readonly SinkEntry<E>[];
  /** The folder for the temporary files of an `ExternalSort`. */
  readonly spillFolder: string;
}

/**
 * The files that one process builds for a load. The runtime gets a piece from `BulkLoader.begin`, writes rows through
 * `writer`, and calls `stage` once its whole share is written. It calls `close` last, also after a failure. If a piece
 * is closed without being staged, its records are read again.
 */
export interface Piece<E extends Settings = Settings, R extends Json = Json> {
  /**
   * Returns a writer that receives an entry's changes from one partition, in order. The partitions are written one
   * after another. If two changes have the same key, the later change must win. A row counts as acknowledged as soon as
   * the piece has accepted it.
   */
  writer(entry: SinkEntry<E>): Pick<SinkWriter, 'write'>;
  /**
   * Ends the writing. Resolves with the receipt when the piece's files are complete and are in the place where `finish`
   * will look for them.
   *
   * `time` is for a target in which the latest timestamp wins. It is `Date.now()`, or later if necessary. Even if the
   * clocks are wrong, a piece is passed to `finish` only if its time is later than the time of every piece that another
   * load has passed to `finish`.
   */
  stage(stretches: readonly OffsetRange[], time: number): Promise<R>;
  /**
   * Always called last, after success or failure. It frees the piece's sort, and removes the piece's files unless
   * `stage` succeeded. It must not throw.
   */
  close(): Promise<void>;
}

/** The records of one partition, from offset `from` (inclusive) to offset `to` (exclusive). */
export interface OffsetRange {
  readonly topic: string;
  readonly partition: number;
  readonly from: number;
  readonly to: number;
}

export interface Load<E extends Settings = Settings, R extends Json = Json> {
  readonly job: string;
  /** The consumer group whose committed offsets show which records the target has. */
  readonly group: string;
  readonly entries: readonly SinkEntry<E>[];
  /** The receipts of the pieces. There is at least one, and their order is the same on every call. */
  readonly receipts: readonly R[];
  /** The offset ranges of all the pieces. The list is empty in a load of dead letters. */
  readonly stretches: readonly OffsetRange[];
  /**
   * Set if an entry reads another producer's topic. Such a topic may have the same key in several partitions, and
   * therefore in several pieces.
   */
  readonly foreign?: boolean;
}

/** The exclusive right to change the target. While one process holds it, no other process of the job does. */
export interface LoadLease {
  /** Aborts when the run is stopped, or when another process has written these partitions. */
  readonly signal: AbortSignal;
  /**
   * Resolves once it is certain that the lease is still held. Await it immediately before each change to the target.
   */
  confirm(): Promise<void>;
}
