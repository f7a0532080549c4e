import type { ColumnType } from '../../../src/api/index.ts';
import { CorruptFileError, UnsupportedFileError } from '../errors.ts';
import type { Message } from './protobuf.ts';

export const MAX_TYPES = 100_000;
export const MAX_PRECISION = 38;
const MAX_DEPTH = 256;

/** In the order of the footer's `Type.Kind`. */
const KINDS = [
  ...['boolean', 'byte', 'short', 'int', 'long', 'float', 'double', 'string', 'binary', 'timestamp'],
  ...['list', 'map', 'struct', 'union', 'decimal', 'date', 'varchar', 'char', 'instant'],
] as const;

/** A node of a file's tree of types. Each is a column, with streams of its own. */
export interface OrcType {
  readonly id: number;
  /** The last id in its subtree. */
  readonly lastId: number;
  readonly kind: (typeof KINDS)[number] | 'unknown';
  readonly children: readonly OrcType[];
  /** The names of a struct's fields. */
  readonly names: readonly string[];
  /** 0 for a decimal of Hive 0.11 or 0.12, whose values each have their own scale. */
  readonly precision: number;
  readonly scale: number;
}

/** Builds the tree of types from the footer's list, which is in pre-order. */
export function typeTree(list: readonly Message[]): OrcType {
  let next = 0;
  const node = (id: number, depth: number): OrcType => {
    if (id !== next++ || id >= list.length) throw new CorruptFileError('its types do not form a tree');
    if (depth > MAX_DEPTH)
      throw new UnsupportedFileError(`its types are nested more than ${MAX_DEPTH} deep. Flatten them.`);
    const type = list[id];
    const kind = KINDS.at(type.number(1)) ?? 'unknown';
    const children = type.numbers(2, MAX_TYPES).map((child) => node(child, depth + 1));
    const names = kind === 'struct' ? type.strings(3, children.length) : [];
    const [precision, scale] = kind === 'decimal' ? [type.number(5), type.number(6)] : [0, 0];
    const wanted = kind === 'struct' ? names.length : kind === 'list' ? 1 : kind === 'map' ? 2 : 0;
    if (kind !== 'union' && kind !== 'unknown' && children.length !== wanted) {
      throw new CorruptFileError(`a type ${kind} has ${children.length} parts`);
    }
    if (precision > MAX_PRECISION || (precision > 0 && scale > precision)) {
      throw new CorruptFileError(`it has the type decimal(${precision},${scale})`);
    }
    return { id, lastId: next - 1, kind, children, names, precision, scale };
  };
  const root = node(0, 0);
  if (next < list.length) throw new CorruptFileError('its types do not form a tree');
  return root;
}

export function columnTypeOf({ kind, precision, scale }: OrcType): ColumnType {
  switch (kind) {
    case 'byte':
    case 'short':
      return { kind: 'int' };
    case 'string':
    case 'varchar':
    case 'char':
    case 'unknown':
      return { kind: 'text' };
    case 'timestamp':
      return { kind: 'datetime' };
    case 'decimal':
      // Without a precision, no single scale fits every value. As a JSON number, each value keeps its digits.
      return precision > 0 ? { kind, precision, scale } : { kind: 'text', nested: true };
    case 'list':
    case 'map':
    case 'struct':
    case 'union':
      return { kind: 'text', nested: true };
    default:
      return { kind };
  }
}
