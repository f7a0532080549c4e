// Decides which staged pieces make up a load, and which process reads each partition that has no piece yet.
import type { Json, OffsetRange } from '../../../api/index.ts';
import { partitionName } from '../../../kafka/index.ts';

/** Offsets by `partitionName`. */
export type Offsets = ReadonlyMap<string, number>;

/** What the checkpoints store about a piece (one process's files) from its staging until its offsets are committed. */
export interface StagedPiece {
  readonly id: string;
  /** The `BulkMemberMetadata.id` of the process that made the piece. */
  readonly maker: string;
  /** A digest of the entries that the piece was made for. */
  readonly identity: string;
  readonly stretches: readonly OffsetRange[];
  readonly receipt: Json;
  readonly time: number;
  /** Set once the target may have received the piece. It is then loaded as it is, even if the topics have grown. */
  readonly sealed?: boolean;
}

/** The pieces that a sink was last asked to finish, and the latest `time` among those and all earlier pieces. */
export interface LastLoad {
  readonly pieces: readonly string[];
  readonly time: number;
}

export function timeAfter(last: LastLoad | undefined): number {
  return Math.max(Date.now(), (last?.time ?? 0) + 1);
}

/**
 * Whether another load may have reached the target first with the same or a later timestamp. That load's rows may be
 * older than this piece's rows, and could still win.
 */
export function isOvertaken({ id, time }: StagedPiece, last: LastLoad | undefined): boolean {
  return last !== undefined && time <= last.time && !last.pieces.includes(id);
}

/** What a process tells the others that share a load. */
export interface BulkMemberMetadata {
  readonly id: string;
  /** When the process joined, as `Date.now()`. The oldest member sets the load's end offsets, and finishes the load. */
  readonly since: number;
  readonly identity: string;
  readonly ends: readonly (readonly [partition: string, offset: number])[];
  /** The partitions that are in the piece which this process is building. */
  readonly begun: readonly string[];
}

export function oldestFirst(members: readonly BulkMemberMetadata[]): BulkMemberMetadata[] {
  return members.toSorted((a, b) => a.since - b.since || (a.id < b.id ? -1 : 1));
}

/**
 * Returns the id of the member that reads each partition. A partition stays with the member that has begun to read it.
 * `members` must be sorted oldest first.
 */
export function assignPartitions(members: readonly BulkMemberMetadata[]): Map<string, string> {
  const owners = new Map<string, string>();
  for (const { id, begun } of members) for (const name of begun) if (!owners.has(name)) owners.set(name, id);
  // Partitions that are begun are mostly finished, so they do not reduce a member's share of the rest.
  const rest = members[0].ends.filter(([name]) => !owners.has(name));
  for (const [turn, [name]] of rest.entries()) owners.set(name, members[turn % members.length].id);
  return owners;
}

/** Chooses pieces that start at `starts` and have no partition in common. If any are sealed, only those are chosen. */
export function choosePieces(pieces: readonly StagedPiece[], starts: Offsets, ends: Offsets): StagedPiece[] {
  const current = pieces
    .filter(({ stretches }) => stretches.every((own) => own.from === starts.get(partitionName(own))))
    .sort((a, b) => (a.id < b.id ? -1 : 1));
  const reachesEnds = ({ stretches }: StagedPiece): boolean =>
    stretches.every((own) => own.to >= (ends.get(partitionName(own)) ?? Infinity));
  const taken = new Set<string>();
  return current.filter(current.some(isSealed) ? isSealed : reachesEnds).filter(({ stretches }) => {
    if (stretches.some((own) => taken.has(partitionName(own)))) return false;
    for (const own of stretches) taken.add(partitionName(own));
    return true;
  });
}

export function isSealed({ sealed }: StagedPiece): boolean {
  return sealed === true;
}
