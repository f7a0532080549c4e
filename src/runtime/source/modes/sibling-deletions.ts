// Entries that write the same tag or edge (siblings) have separate topics, and writes from two topics have no order. So
// after the sink has written a sibling's tombstones, an entry publishes again any of the deleted keys that it still
// has. It also takes over the keys that the sibling has handed to it, which are called inherited keys.
import { ByteWriter } from '../../../bytes/index.ts';
import { nextOwnerOf } from '../../../converters/own-records.ts';
import { canonicalKey, withParts } from '../../../converters/record-key.ts';
import { type KafkaRecord, keyOf } from '../../../kafka/index.ts';
import type { Checkpoint } from '../../state/checkpoints.ts';
import type { JobServices } from '../../job-services.ts';
import type { PublishedEntry } from '../../plan.ts';
import { hasReached, type Offsets, visitRecords } from '../../state/topic-offsets.ts';

/** With more deleted keys than this, an entry is assumed to have one of them. */
const MOST_KEYS = 200_000;

/** An offset range of a sibling's topic that contains tombstones and that the sink has written. */
export interface SiblingDeletions {
  readonly topic: string;
  readonly keyParts: number;
  readonly from: Offsets | undefined;
  readonly to: Offsets;
}

/**
 * Returns the ranges that the entry has not yet `checked`, or not yet permanently `taken` over. Siblings are found
 * through their checkpoints, so they do not have to be in this process's job.
 */
export function siblingDeletions(
  { checkpoints }: JobServices,
  entry: PublishedEntry,
  checkpoint: Checkpoint | undefined,
  since: 'checked' | 'taken' = 'checked',
): SiblingDeletions[] {
  if (!entry.effect.creates) return [];
  return checkpoints.mirrorsOf(entry.keySpace).flatMap(([topic, { deletions = [], keyParts = 1 }]) => {
    const written = checkpoints.target(topic)?.offsets;
    const to = deletions.findLast(({ before }) => before !== undefined && hasReached(written, before))?.before;
    const from = checkpoint?.siblings?.[topic]?.[since];
    return topic === entry.input.topic || to === undefined || hasReached(from, to) ? [] : { topic, keyParts, from, to };
  });
}

/**
 * Returns the checkpoint's `siblings` after these ranges are handled. If `isTaken` is false, a later round takes over
 * their keys.
 */
export function afterDeletions(
  { siblings }: Checkpoint,
  ranges: readonly SiblingDeletions[],
  isTaken: boolean,
): Checkpoint['siblings'] {
  const marks = ranges.map(({ topic, to }) => [topic, { checked: to, taken: isTaken ? to : siblings?.[topic]?.taken }]);
  return marks.length === 0 ? siblings : { ...siblings, ...(Object.fromEntries(marks) as Checkpoint['siblings']) };
}

/**
 * Calls `visit` for each key that a sibling has deleted or handed to this entry, converted to this entry's key parts.
 */
export async function visitDeletedKeys(
  services: JobServices,
  entry: PublishedEntry,
  ranges: readonly SiblingDeletions[],
  visitor: { visit(key: ByteWriter, isInherited: boolean): void; afterBatch?(): Promise<void> },
  signal: AbortSignal,
): Promise<void> {
  const [given, scratch] = [new ByteWriter(), new ByteWriter()];
  for (const range of ranges) {
    const visit = (record: KafkaRecord): void => {
      if (record.valueStart >= 0 || record.keyStart < 0) return;
      const nextOwner = nextOwnerOf(record);
      const key = withParts(keyInto(given, record), range.keyParts, entry.mapping.key.length, scratch);
      if (key !== undefined && (nextOwner === undefined || nextOwner === entry.input.topic))
        visitor.visit(key, nextOwner !== undefined);
    };
    await visitRecords(services, range, { ...visitor, visit }, signal);
  }
}

/** Whether the entry has inherited a key in these ranges, or its own topic has a row for a key that they delete. */
export async function isAffected(
  services: JobServices,
  entry: PublishedEntry,
  ranges: readonly SiblingDeletions[],
  signal: AbortSignal,
): Promise<boolean> {
  const [given, scratch] = [new ByteWriter(), new ByteWriter()];
  const textOf = (key: ByteWriter): string => canonicalKey(key, scratch).view().toString('latin1');
  const deleted = new Set<string>();
  let isCertain = false;
  const noteDeleted = (key: ByteWriter, isInherited: boolean): void => {
    isCertain ||= isInherited || deleted.add(textOf(key)).size > MOST_KEYS;
  };
  await visitDeletedKeys(services, entry, ranges, { visit: noteDeleted }, signal);
  if (isCertain || deleted.size === 0) return isCertain;
  const live = new Set<string>();
  const noteOwn = (record: KafkaRecord): void => {
    if (record.keyStart < 0 || !deleted.has(textOf(keyInto(given, record)))) return;
    live[record.valueStart < 0 ? 'delete' : 'add'](given.view().toString('latin1'));
  };
  await visitRecords(services, { topic: entry.input.topic }, { visit: noteOwn }, signal);
  return live.size > 0;
}

function keyInto(out: ByteWriter, record: KafkaRecord): ByteWriter {
  out.length = 0;
  out.bytes(keyOf(record) as Buffer);
  return out;
}
