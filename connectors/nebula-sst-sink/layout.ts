// How NebulaGraph 3.x lays out keys and rows. Numbers are little-endian, except for an edge's rank.
//
//   tag     01, partition (3), id, tag (4)
//   edge    02, partition (3), id, edge type (4), rank + 2^63 (8), other id, 01; inbound with the type negated
//   vertex  07, partition (3), id
//   row     08 + n, schema version (n), a bit for each property that may be NULL, a slot for each property,
//           the bytes of strings and shapes, the time of writing (8)
import type { Description, Property } from '../shared/nebula/catalog.ts';
import type { PropertyType, VidType } from '../shared/nebula/values/index.ts';
import { hashInto } from '../shared/nebula/values/murmur-hash.ts';

export const KeyKind = { tag: 1, edge: 2, vertex: 7 } as const;
export const KEY_HEAD = 4;

const SLOT_BYTES = { bool: 1, float: 4, date: 4, time: 7, datetime: 11, duration: 16 };

export interface Slot {
  readonly property: Property;
  /** The slot's byte offset from the start of the row. */
  readonly at: number;
  readonly bytes: number;
  /** The byte offset and the mask of the property's NULL bit. The mask is 0 for a NOT NULL property. */
  readonly nullAt: number;
  readonly nullMask: number;
}

export interface RowLayout {
  readonly slots: readonly Slot[];
  /** The fixed-length part of a row, with only the version filled in. */
  readonly blank: Buffer;
}

export function rowLayout({ properties }: Pick<Description, 'properties'>, version: number): RowLayout {
  const head = [0x08];
  for (let rest = version; rest > 0; rest = Math.floor(rest / 256)) head.push(rest % 256);
  head[0] += head.length - 1;
  let at = head.length + Math.ceil(properties.filter(({ nullable }) => nullable).length / 8);
  let bit = 0;
  const slots = properties.map((property): Slot => {
    const bytes = slotBytes(property.type);
    const slot = { property, at, bytes, nullAt: head.length + (bit >> 3), nullMask: 0 };
    at += bytes;
    return property.nullable ? { ...slot, nullMask: 0x80 >> (bit++ & 7) } : slot;
  });
  return { slots, blank: Buffer.concat([Buffer.from(head)], at) };
}

/** For a string or a geography, the slot holds the offset and the length of the value. */
function slotBytes(type: PropertyType): number {
  if (type.kind === 'int') return type.bits / 8;
  if (type.kind === 'fixed_string') return type.bytes;
  return type.kind in SLOT_BYTES ? SLOT_BYTES[type.kind as keyof typeof SLOT_BYTES] : 8;
}

export function idBytes(vid: VidType): number {
  return vid.kind === 'int64' ? 8 : vid.bytes;
}

export function keyHead(kind: number, partition: number): number {
  return kind | (partition << 8);
}

const hash = new Int32Array(2);

/**
 * Returns a function that finds the partition of an id. The id is passed without its padding, and its buffer needs
 * `OVERRUN` spare bytes after it.
 */
export function partitioner(partitions: number): (id: DataView, at: number, length: number) => number {
  const carry = 2 ** 32 % partitions;
  return (id, at, length) => {
    // The server cannot tell an integer from a string of eight bytes, and hashes neither.
    if (length === 8) {
      hash[0] = id.getInt32(at + 4, true);
      hash[1] = id.getInt32(at, true);
    } else hashInto(id, at, at + length, hash);
    return ((((hash[0] >>> 0) % partitions) * carry + ((hash[1] >>> 0) % partitions)) % partitions) + 1;
  };
}
