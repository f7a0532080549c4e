import {
  BadRecordError,
  type Changes,
  JobError,
  perSchema,
  pointMayGroup,
  Problems,
  type RowBatch,
  type Schema,
} from '../../src/api/index.ts';
import { ByteWriter, copyWords, OVERRUN } from '../../src/bytes/index.ts';
import { quote } from '../../src/text/index.ts';
import type { ExternalSort } from '../../src/spill/index.ts';
import type { Binding } from '../shared/nebula/binding.ts';
import type { GraphField } from '../shared/nebula/mapping.ts';
import type { RowWriter, Step } from '../shared/nebula/row-program.ts';
import { hashInto } from '../shared/nebula/values/murmur-hash.ts';
import { isPlainId, Quick } from '../shared/nebula/values/quick.ts';
import { idBytes, KEY_HEAD, keyHead, KeyKind, partitioner, rowLayout, type RowLayout, type Slot } from './layout.ts';
import { storeLiteral, unquote } from './literals.ts';
import { putDecimal, putInteger } from './numbers.ts';

/** An entry's binding, as the online sink uses it, plus the other facts that are needed to encode keys and rows. */
export interface EncodingPlan {
  readonly binding: Binding;
  readonly partitions: number;
  readonly id: number;
  readonly version: number;
  /** The literal of each constant default, by property name. */
  readonly defaults: ReadonlyMap<string, string>;
  /** Whether a vertex has a key of its own. */
  readonly tagless: boolean;
}

/** Receives a key and its encoded row. The row is empty for a key that is deleted, and for a vertex key. */
export type Records = Pick<ExternalSort, 'addWritten'>;

/** Encodes one row of a batch. If it throws a `BadRecordError`, it has added no record. */
export type RowEncoder = (rows: RowBatch, row: number, records: Records) => void;

/**
 * Where a value comes from. `write` defines the value. A simple cell of `column` that has at most `maxBytes` bytes can
 * take a fast path, which does not call `write`.
 */
interface Source {
  readonly write: RowWriter;
  readonly kind: number;
  readonly column: number;
  readonly maxBytes: number;
}

type Filler = Source & Slot;

const [TRUE, FALS] = ['true', 'fals'].map((word) => Buffer.from(word).readInt32LE());
const LETTER_E = 0x65;
const LOWEST_ID = Buffer.from(String(-(2n ** 63n)));
/** From this length on, a call into Node copies faster than a loop. */
const LONG_STRING = 400;

const hash = new Int32Array(2);

/** Encodes an entry's changes as the keys and rows that the server would store, without the write timestamp. */
export class Encoder {
  readonly layout: RowLayout;
  readonly #plan: EncodingPlan;
  readonly #partitionOf: ReturnType<typeof partitioner>;
  readonly #width: number;
  readonly #literal = new ByteWriter();
  readonly #row = new ByteWriter();
  /** `#ids` holds the ids and the rank of the current row, and `#key` holds the key that is built from them. */
  readonly #ids: ByteWriter;
  readonly #key: ByteWriter;
  readonly #encoders: Record<Changes['action'], (schema: Schema) => RowEncoder>;

  constructor(plan: EncodingPlan) {
    const { description, entry } = plan.binding;
    this.#plan = plan;
    this.layout = rowLayout(description, plan.version);
    this.#partitionOf = partitioner(plan.partitions);
    this.#width = idBytes(description.vid);
    this.#ids = new ByteWriter(2 * this.#width + 8 + OVERRUN);
    this.#key = new ByteWriter(2 * this.#width + 17 + OVERRUN);
    const deleting = perSchema((schema) => this.#encoder(schema, false, undefined));
    this.#encoders = {
      write:
        entry.settings.writeMode === 'delete'
          ? deleting
          : perSchema((schema) => {
              const fillingOf = plan.binding.byRow(schema, (fields) => this.#filling(fields, schema));
              return this.#encoder(schema, false, (rows, row) => fillingOf(rows, row)(rows, row));
            }),
      delete: deleting,
      tombstone: perSchema((schema) => this.#encoder(schema, true, undefined)),
    };
  }

  /** Throws if rows of this schema need a property default that only the server can compute. */
  encoderFor(action: Changes['action'], schema: Schema): RowEncoder {
    return this.#encoders[action](schema);
  }

  /** Throws if rows with these fields need a property default that only the server can compute. */
  requireDefaults(fields: readonly GraphField[]): void {
    const filled = fields.filter((field) => !field.default?.schemaDefault).map(({ property }) => property);
    const { binding, defaults } = this.#plan;
    const problems = binding.description.properties
      .filter(({ name, hasDefault }) => hasDefault && !defaults.has(name) && !filled.includes(name))
      .map(
        ({ name }) =>
          new JobError(
            `${binding.entry.place}: no column fills property ${quote(name)}${fields.some(({ property }) => property === name) ? ' in every row' : ''}, and only the server can work out its default. ` +
              'Add it to fields and nebula.fields, give it a constant default, or use type.sink: client.',
          ),
      );
    if (problems.length > 0) throw new Problems(problems);
  }

  #encoder(schema: Schema, finished: boolean, fill: ((rows: RowBatch, row: number) => void) | undefined): RowEncoder {
    const { binding, id, tagless } = this.#plan;
    const [first, second, rank] = binding.keySteps(schema, finished).map(sourceOf);
    const [ids, key, value, width] = [this.#ids, this.#key, this.#row, this.#width];
    const isString = binding.description.vid.kind === 'string';
    const start = (kind: number, partition: number, at: number): number => {
      key.words.setInt32(0, keyHead(kind, partition), true);
      copyWords(ids.words, at, at + width, key.words, KEY_HEAD);
      return KEY_HEAD + width;
    };
    if (binding.mapping.kind === 'tag') {
      return (rows, row, records) => {
        const partition = this.#partitionOf(ids.words, 0, this.#putId(first, isString, rows, row, 0));
        value.length = 0;
        fill?.(rows, row);
        const end = start(KeyKind.tag, partition, 0);
        key.words.setInt32(end, id, true);
        key.length = end + 4;
        records.addWritten(key, value);
        if (!tagless || fill === undefined) return;
        key.length = start(KeyKind.vertex, partition, 0);
        value.length = 0;
        records.addWritten(key, value);
      };
    }
    const addEdge = (partition: number, own: number, type: number, records: Records): void => {
      const { words } = key;
      const at = start(KeyKind.edge, partition, own);
      words.setInt32(at, type, true);
      words.setInt32(at + 4, (rank === undefined ? 0 : ids.words.getInt32(2 * width + 4, true)) ^ (1 << 31));
      words.setInt32(at + 8, rank === undefined ? 0 : ids.words.getInt32(2 * width, true));
      copyWords(ids.words, width - own, 2 * width - own, words, at + 12);
      words.setUint8(at + 12 + width, 1);
      key.length = at + 13 + width;
      records.addWritten(key, value);
    };
    return (rows, row, records) => {
      const source = this.#partitionOf(ids.words, 0, this.#putId(first, isString, rows, row, 0));
      const target = this.#partitionOf(ids.words, width, this.#putId(second, isString, rows, row, width));
      if (rank !== undefined) this.#putId(rank, false, rows, row, 2 * width);
      value.length = 0;
      fill?.(rows, row);
      addEdge(source, 0, id, records);
      addEdge(target, width, -id, records);
    };
  }

  /** Writes an id or a rank to `#ids`, and returns its length without padding. */
  #putId(source: Source, isString: boolean, rows: RowBatch, row: number, at: number): number {
    const { buffer, words } = this.#ids;
    const start = source.kind === Quick.none ? -1 : rows.start(row, source.column);
    const end = start < 0 ? -1 : rows.end(row, source.column);
    if (start >= 0 && end - start <= source.maxBytes) {
      if (source.kind === Quick.integer) {
        if (putInteger(rows.bytes, start, end, words, at)) return 8;
      } else if (end + OVERRUN <= rows.bytes.length && isPlainId(rows.words, start, end)) {
        if (source.kind === Quick.hash) {
          hashInto(rows.words, start, end, hash);
          words.setInt32(at, hash[1], true);
          words.setInt32(at + 4, hash[0], true);
          return 8;
        }
        if (putPadded(rows.bytes, start, end, buffer, at, this.#width)) return end - start;
      }
    }
    const literal = this.#literalOf(source, rows, row);
    if (isString) return unquote(literal.buffer, literal.length, buffer.fill(0, at, at + this.#width), at) - at;
    // Only the lowest 64-bit integer has a literal that is a function call and not digits.
    if (!putInteger(literal.buffer, 0, literal.length, words, at))
      putInteger(LOWEST_ID, 0, LOWEST_ID.length, words, at);
    return 8;
  }

  #literalOf({ write }: Source, rows: RowBatch, row: number): ByteWriter {
    this.#literal.length = 0;
    write(rows, row, this.#literal);
    return this.#literal;
  }

  #filling(fields: readonly GraphField[], schema: Schema): (rows: RowBatch, row: number) => void {
    const { binding } = this.#plan;
    const bound = binding.properties(fields, schema);
    this.requireDefaults(fields);
    const blank = new ByteWriter(this.layout.blank.length + OVERRUN);
    blank.bytes(this.layout.blank);
    const fillers: Filler[] = [];
    const slotOf = ({ property }: Pick<Slot, 'property'>): Slot =>
      this.layout.slots.find((slot) => slot.property === property) as Slot;
    // Strings are appended in the order in which the server would receive them. For a tag, the defaults come last.
    for (const slot of new Set([...(binding.mapping.kind === 'tag' ? bound.map(slotOf) : []), ...this.layout.slots])) {
      const given = bound.find(({ property }) => property === slot.property);
      const fallback = given === undefined ? this.#fallback(slot) : undefined;
      const { kind } = slot.property.type;
      if (fallback === undefined) fillers.push(fillerOf(slot, sourceOf(given ?? { write: this.#unfilled(slot) })));
      else if (kind !== 'string' && kind !== 'geography') storeLiteral(slot, fallback, fallback.length, blank);
      else fillers.push(fillerOf(slot, sourceOf({ write: (_, __, out) => out.bytes(fallback) })));
    }
    const value = this.#row;
    return (rows, row) => {
      value.reserve(blank.length + OVERRUN);
      value.length = blank.copyTo(value, 0);
      for (let i = 0; i < fillers.length; i++) {
        if (putPlain(fillers[i], rows, row, value)) continue;
        const literal = this.#literalOf(fillers[i], rows, row);
        storeLiteral(fillers[i], literal.buffer, literal.length, value);
      }
    };
  }

  #fallback({ property: { name, nullable } }: Slot): Buffer | undefined {
    const literal = this.#plan.defaults.get(name) ?? (nullable ? 'NULL' : undefined);
    return literal === undefined ? undefined : Buffer.from(literal, 'latin1');
  }

  #unfilled({ property }: Slot): RowWriter {
    const target = `${this.#plan.binding.entry.name}.${property.name}`;
    return () => {
      throw new BadRecordError(
        'null not allowed',
        `it has no column for ${target}, which is NOT NULL and has no default. Add the column, or give the property a default.`,
      );
    };
  }
}

function sourceOf({ write, quick }: Omit<Step, 'lead'>): Source {
  return { write, kind: quick?.kind ?? Quick.none, column: quick?.column ?? -1, maxBytes: quick?.maxBytes ?? 0 };
}

/** The properties are listed one by one, so that all fillers have the same object shape in the JavaScript engine. */
function fillerOf({ property, at, bytes, nullAt, nullMask }: Slot, { write, kind, column, maxBytes }: Source): Filler {
  return { property, at, bytes, nullAt, nullMask, write, kind, column, maxBytes };
}

const wide = new ByteWriter(8);

/**
 * The fast path: stores a simple cell exactly as its literal would be stored. For any other cell, it returns false and
 * leaves the slot blank.
 */
function putPlain(filler: Filler, rows: RowBatch, row: number, value: ByteWriter): boolean {
  if (filler.column < 0) return false;
  const { at, bytes } = filler;
  const start = rows.start(row, filler.column);
  if (start < 0) {
    value.buffer[filler.nullAt] |= filler.nullMask;
    return filler.nullMask !== 0;
  }
  const end = rows.end(row, filler.column);
  const length = end - start;
  if (length > filler.maxBytes) return false;
  switch (filler.kind) {
    case Quick.decimal:
      return !pointMayGroup(rows.words, start, end) && putDecimal(rows.bytes, start, end, value.words, at, bytes);
    case Quick.integer:
      if (bytes === 8) return putInteger(rows.bytes, start, end, value.words, at);
      if (!putInteger(rows.bytes, start, end, wide.words, 0)) return false;
      for (let i = 0; i < bytes; i++) value.buffer[at + i] = wide.buffer[i];
      return true;
    case Quick.boolean: {
      const word = length < 4 ? 0 : rows.words.getInt32(start, true);
      if (length === 5) return word === FALS && rows.bytes[start + 4] === LETTER_E;
      if (word === TRUE) value.buffer[at] = 1;
      return word === TRUE;
    }
    case Quick.string:
      if (filler.property.type.kind === 'fixed_string')
        return putPadded(rows.bytes, start, end, value.buffer, at, bytes);
      value.reserve(length + OVERRUN);
      if (length > LONG_STRING || end + OVERRUN > rows.bytes.length)
        rows.bytes.copy(value.buffer, value.length, start, end);
      else copyWords(rows.words, start, end, value.words, value.length);
      value.words.setInt32(at, value.length, true);
      value.words.setInt32(at + 4, length, true);
      value.length += length;
      return true;
    default:
      return false;
  }
}

/** Returns false if the text contains a NUL. The literal writer then rejects the text. */
function putPadded(from: Buffer, start: number, end: number, to: Buffer, at: number, width: number): boolean {
  for (let i = start; i < end; i++) if ((to[at + i - start] = from[i]) === 0) return false;
  for (let i = end - start; i < width; i++) to[at + i] = 0;
  return true;
}
