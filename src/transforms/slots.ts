// A transform does not work on rows directly. It turns one list of slots into another, once for each schema. A slot
// describes one output column, and says how to get its cell from the incoming row.
import { BadRecordError, type Column, findColumn, type RowBatch, type Schema } from '../api/index.ts';

/** A row that a transform cannot handle. */
export class TransformError extends BadRecordError {}

/** What a sink knows of a record besides its key and value. */
export interface RecordFacts {
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
  /** Negative if the record has no timestamp. */
  readonly timestamp: number;
  readonly isTombstone: boolean;
  hasHeader(name: string): boolean;
}

export interface At {
  readonly rows: RowBatch;
  readonly row: number;
  /** Set only in a sink. */
  readonly record?: RecordFacts;
}

export interface Slot extends Column {
  /** The index of the incoming column that the slot comes from, or -1. */
  readonly from: number;
  /** Computes the cell, or throws a `TransformError`. Without this function, the incoming cell is used unchanged. */
  readonly make?: (at: At) => string | null;
  /** The same slot before any conversion. */
  readonly unconverted?: Slot;
  /** Whether a row has the field. Set only for a field that a row may lack although its schema has the slot. */
  readonly has?: (at: At) => boolean;
}

export const TEXT = { kind: 'text' } as const;

export function slotsOf(schema: Schema): Slot[] {
  return schema.map((column, from) => ({ ...column, from }));
}

export function nullSlot(name: string): Slot {
  return { name, type: TEXT, from: -1, make: () => null, has: () => false };
}

/** A binary cell is returned as base64. */
export function textOf(slot: Slot, at: At): string | null {
  if (slot.make !== undefined) return slot.make(at);
  const { rows, row } = at;
  const start = rows.start(row, slot.from);
  const encoding = slot.type.kind === 'binary' ? 'base64' : 'utf8';
  return start < 0 ? null : rows.bytes.toString(encoding, start, rows.end(row, slot.from));
}

/** NULL stays NULL. */
export function converted(slot: Slot, type: Column['type'], convert: (text: string) => string): Slot {
  const make = (at: At): string | null => {
    const text = textOf(slot, at);
    return text === null ? null : convert(text);
  };
  return { ...slot, type, make, unconverted: slot.unconverted ?? slot };
}

export function slotNamed(slots: readonly Slot[], name: string): Slot | undefined {
  const names = slots.map((slot) => slot.name);
  return slots[findColumn(names, name, 'the row')];
}

export function loose(name: string): string {
  return name.trim().toLowerCase();
}

export function isSame(a: string, b: string): boolean {
  return loose(a) === loose(b);
}

export function distinct(names: readonly string[]): string[] {
  return names.filter((name, at) => names.findIndex((other) => isSame(name, other)) === at);
}

/** Returns the rest of `name` after `parent` and the delimiter, or `undefined` if `name` does not start with them. */
export function below(parent: string, name: string, delimiter = '.'): string | undefined {
  const [prefix, whole] = [parent.trim() + delimiter, name.trim()];
  return whole.slice(0, prefix.length).toLowerCase() === prefix.toLowerCase() ? whole.slice(prefix.length) : undefined;
}

/** Whether `name` is the field `parent`, or a dotted path into it. */
export function isWithin(parent: string, name: string): boolean {
  return isSame(parent, name) || below(parent, name) !== undefined;
}
