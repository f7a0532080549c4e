// Which staged pieces make up a load, and who reads the partitions that have none yet.
import type { Json, OffsetRange } from '../../../api/index.ts';
import { partitionName } from '../../../kafka/index.ts';

/** Offsets by `partitionName`. */
export type Offsets = ReadonlyMap<string, number>;

/** What the checkpoints keep of a piece from its staging until its offsets are committed. */
export interface StagedPiece {
  readonly id: string;
  /** The `BulkMemberMetadata` that made it. */
  readonly maker: string;
  /** A digest of the entries that it was made for. */
  readonly identity: string;
  readonly stretches: readonly OffsetRange[];
  readonly receipt: Json;
  readonly time: number;
  /** Set once the target may have been given it. It is then finished as it is, even if the topics have grown. */
  readonly sealed?: boolean;
}

/** The pieces that were last given to a sink to finish, and the latest time of those or any earlier ones. */
export interface LastLoad {
  readonly pieces: readonly string[];
  readonly time: number;
}

export function timeAfter(last: LastLoad | undefined): number {
  return Math.max(Date.now(), (last?.time ?? 0) + 1);
}

/** Whether another load, whose rows may be older and whose time is not, may have reached the target first. */
export function isOvertaken({ id, time }: StagedPiece, last: LastLoad | undefined): boolean {
  return last !== undefined && time <= last.time && !last.pieces.includes(id);
}

/** What a process tells the others that share a load. */
export interface BulkMemberMetadata {
  readonly id: string;
  /** When it joined, as `Date.now()`. The oldest hand sets the load's ends, and finishes it. */
  readonly since: number;
  readonly identity: string;
  readonly ends: readonly (readonly [partition: string, offset: number])[];
  /** The partitions that are in the piece that it is making. */
  readonly begun: readonly string[];
}

export function oldestFirst(hands: readonly BulkMemberMetadata[]): BulkMemberMetadata[] {
  return hands.toSorted((a, b) => a.since - b.since || (a.id < b.id ? -1 : 1));
}

/** The id of the hand that reads each partition. One that is begun stays where it is. `hands` are by seniority. */
export function assignPartitions(hands: readonly BulkMemberMetadata[]): Map<string, string> {
  const owners = new Map<string, string>();
  for (const { id, begun } of hands) for (const name of begun) if (!owners.has(name)) owners.set(name, id);
  // What is begun is mostly done, so it does not count against a hand's share of the rest.
  const rest = hands[0].ends.filter(([name]) => !owners.has(name));
  for (const [turn, [name]] of rest.entries()) owners.set(name, hands[turn % hands.length].id);
  return owners;
}

/** Pieces that start at `starts`, and share no partition. If some are sealed, those are the whole load. */
export function choose(pieces: readonly StagedPiece[], starts: Offsets, ends: Offsets): StagedPiece[] {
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
