import type { Json } from './context.ts';
import { FatalError } from './errors.ts';
import type { Settings } from './settings.ts';
import type { SinkEntry, SinkWriter } from './sink-writer.ts';

/**
 * Loads a target with files. A load reads every partition from the group's committed offset to a fixed end, in two steps:
 *
 * 1. Each process turns its share of the partitions into a *piece*: `begin`, its writers, `stage`. This must not change
 *    the target, since a piece can be given up at any point, and two processes can make pieces of the same records.
 * 2. When there are pieces for all partitions, one process calls `finish` with them. Only then are offsets committed.
 *
 * The receipt `R` of a staged piece is kept in Kafka, so that any process, and a run that follows a kill, can finish the
 * load. It is a stored format: give it a version, keep it under 100 kB, and let it name a file that says the rest.
 * Each call waits out outages itself, until its signal aborts.
 */
export interface BulkLoader<E extends Settings = Settings, R extends Json = Json> {
  /** Whether `finish` puts the rows in the target. If not, nothing is committed, and the next load reads them again. */
  readonly loads: boolean;
  /** Whether one process has to read all the partitions. `scattered` are the entries that read other producers' topics. */
  needsOnePiece?(entries: readonly SinkEntry<E>[], scattered: readonly SinkEntry<E>[]): boolean;
  begin(piece: PieceRequest<E>, signal: AbortSignal): Promise<Piece<E, R>>;
  /** Whether a piece that an earlier run staged is still whole, and still fits the settings and the target. */
  isUsable(receipt: R, signal: AbortSignal): Promise<boolean>;
  /**
   * Puts the pieces in the target if it `loads`, and resolves only when the target has them all. No two of them hold
   * records of one partition. After a kill or a failure it is called again with the same pieces, if they are all
   * usable, while what the first call started may still be under way. Gives the steps that are left to the user.
   */
  finish(load: Load<E, R>, lease: LoadLease): Promise<readonly string[]>;
  /** Says that a piece will not be asked for again: its offsets are committed (`loaded`), or it has been given up. */
  discard(receipt: R, loaded: boolean, signal: AbortSignal): Promise<void>;
}

/** Thrown by `finish` when a try at loading has used up files. The pieces are given up, and their records read again. */
export class UnusablePieceError extends FatalError {}

export interface PieceRequest<E extends Settings = Settings> {
  /** The job's name, which is legal in the name of a file. */
  readonly job: string;
  /** 16 hexadecimal digits that no other piece has. */
  readonly id: string;
  readonly entries: readonly SinkEntry<E>[];
  /** For `ExternalSort`. */
  readonly spillFolder: string;
}

export interface Piece<E extends Settings = Settings, R extends Json = Json> {
  /**
   * Takes an entry's changes from one partition, in order. Partitions come one after another, and of two changes to one
   * key the later must win. A row counts as acknowledged once the piece has it.
   */
  writer(entry: SinkEntry<E>): Pick<SinkWriter, 'write'>;
  /**
   * Ends the writing, and resolves when the piece's files are whole and where `finish` will look for them. `time` is
   * `Date.now()`, or later if need be: whatever the clocks do, a piece reaches `finish` only if its time is after that
   * of every piece of every other load that has. It serves a target in which the latest timestamp wins.
   */
  stage(stretches: readonly OffsetRange[], time: number): Promise<R>;
  /** Called last on every way out. Frees the sort, and removes any files unless `stage` resolved. It does not throw. */
  close(): Promise<void>;
}

/** The records of a partition from one offset up to, and not including, another. */
export interface OffsetRange {
  readonly topic: string;
  readonly partition: number;
  readonly from: number;
  readonly to: number;
}

export interface Load<E extends Settings = Settings, R extends Json = Json> {
  readonly job: string;
  /** The consumer group whose offsets stand for what the target has. */
  readonly group: string;
  readonly entries: readonly SinkEntry<E>[];
  /** At least one, in an order that is the same on every call. */
  readonly receipts: readonly R[];
  /** Of all the pieces. There are none in a load of dead letters. */
  readonly stretches: readonly OffsetRange[];
  /** Set if an entry reads another producer's topic, which may have one key in several partitions, and so pieces. */
  readonly scattered?: boolean;
}

/** The right to change the target, which no other process of the job has meanwhile. */
export interface LoadLease {
  /** Aborts when the run is stopped, or when another process has written these partitions. */
  readonly signal: AbortSignal;
  /** Resolves once it is certain that the right is still held. Awaited last thing before each change to the target. */
  confirm(): Promise<void>;
}
