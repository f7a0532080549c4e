import { isUtf8 } from 'node:buffer';
import { type Column, findColumn, type RowBatchBuilder, type Schema } from '../../api/index.ts';
import type { ByteWriter } from '../../bytes/index.ts';
import { AvroInput, damagedAvro } from './input.ts';
import { TextRecordDecoder } from './text-record.ts';
import { type AvroRecord, type AvroType, columnTypeOf } from './types.ts';
import { writeDate, writeDecimal, writeDouble, writeFloat } from '../cell-bytes.ts';

/** Reads a value, leaving the cells that it holds in the decoder's spans. */
type Step = (input: AvroInput, data: ByteWriter) => void;

/** A wanted column, and the positions of the fields that lead to it from the record at hand. */
interface Route {
  readonly column: number;
  readonly path: readonly number[];
}

/** Gives the record type, if the type is a record or a union of a record and null. */
export function recordIn(type: AvroType): AvroRecord | undefined {
  const types = type.kind === 'union' ? type.branches.filter(({ kind }) => kind !== 'null') : [type];
  return types.length === 1 && types[0].kind === 'record' ? types[0] : undefined;
}

/** Turns Avro records of one writer's schema into rows. Nested values become JSON text. */
export class AvroDecoder {
  /** Those of the wanted columns that the records have, in the order in which they were asked for. */
  readonly schema: Schema;
  /** A faster decoder for a record that has only optional strings. It needs a builder over the record's own bytes. */
  readonly inPlace: TextRecordDecoder | undefined;
  readonly #input = new AvroInput();
  readonly #spans: Int32Array;
  readonly #steps: readonly Step[];

  /** A wanted column is a field's name or a dotted path into nested records. By default, every top-level field. */
  constructor(record: AvroRecord, wanted: readonly string[] | undefined, place: string) {
    const columns: Column[] = [];
    const routes: Route[] = [];
    for (const name of wanted ?? record.fields.map((field) => field.name)) {
      const found = locate(record, name, place);
      if (found === undefined) continue;
      routes.push({ column: columns.length, path: found.path });
      columns.push({
        name,
        type: isJson(found.type) ? { kind: 'text', nested: true } : columnTypeOf(found.type, record.ours),
      });
    }
    this.schema = columns;
    this.#spans = new Int32Array(columns.length * 2);
    this.#steps = this.#fieldSteps(record, routes);
    this.inPlace = TextRecordDecoder.of(
      record,
      routes.map(({ path }) => path[0]),
    );
  }

  /**
   * Adds the cells of the record at `bytes[start]` to the builder's unfinished row, and returns where the record ended.
   * Throws a `BadRecordError`, having added none, if it is damaged or runs past `end`.
   */
  decode(bytes: Buffer, start: number, end: number, builder: RowBatchBuilder): number {
    const input = this.#input;
    const spans = this.#spans;
    const steps = this.#steps;
    input.reset(bytes, start, end);
    for (let i = 0; i < spans.length; i++) spans[i] = -1;
    for (let i = 0; i < steps.length; i++) steps[i](input, builder.data);
    for (let i = 0; i < spans.length; i += 2) builder.addSpan(spans[i], spans[i + 1]);
    return input.at;
  }

  #fieldSteps(record: AvroRecord, routes: readonly Route[]): Step[] {
    return record.fields.map(({ type }, index): Step => {
      const own = routes.filter(({ path }) => path[0] === index);
      const inner = own
        .filter(({ path }) => path.length > 1)
        .map(({ column, path }) => ({ column, path: path.slice(1) }));
      const steps = own.filter(({ path }) => path.length === 1).map(({ column }) => this.#cellStep(type, column * 2));
      if (inner.length > 0) steps.push(this.#innerStep(type, inner));
      if (steps.length <= 1) return steps[0] ?? ((input) => input.skip(type));
      return (input, data) => {
        const { at } = input;
        for (const step of steps) {
          input.at = at;
          step(input, data);
        }
      };
    });
  }

  #innerStep(type: AvroType, routes: readonly Route[]): Step {
    if (type.kind === 'union') return unionStep(type.branches.map((branch) => this.#innerStep(branch, routes)));
    const steps = type.kind === 'record' ? this.#fieldSteps(type, routes) : [];
    return (input, data) => steps.forEach((step) => step(input, data));
  }

  #cellStep(type: AvroType, slot: number): Step {
    const spans = this.#spans;
    if (type.kind === 'null') return () => undefined;
    if (type.kind === 'union') return unionStep(type.branches.map((branch) => this.#cellStep(branch, slot)));
    if (type.kind === 'string') {
      return (input, data) => {
        const start = input.span();
        spans[slot] = data.length;
        copyText(input.bytes, start, input.at, data);
        spans[slot + 1] = data.length;
      };
    }
    const write = quickScalar(type);
    if (write !== undefined) {
      return (input, data) => {
        spans[slot] = data.length;
        write(input, data);
        spans[slot + 1] = data.length;
      };
    }
    const isNested = type.kind === 'record' || type.kind === 'array' || type.kind === 'map';
    const isBinary = (type.kind === 'bytes' || type.kind === 'fixed') && type.meaning === undefined;
    return (input, data) => {
      spans[slot] = data.length;
      if (isBinary) data.bytes(input.bytes, type.kind === 'fixed' ? input.take(type.size) : input.span(), input.at);
      else data.text(isNested ? input.json(type) : input.scalarText(type));
      spans[slot + 1] = data.length;
    };
  }
}

/** Whether every cell of a type is JSON text. */
function isJson(type: AvroType): boolean {
  const types = type.kind === 'union' ? type.branches.filter(({ kind }) => kind !== 'null') : [type];
  return types.length > 0 && types.every(({ kind }) => kind === 'record' || kind === 'array' || kind === 'map');
}

/** For the most common types, a function that appends the value's text without making a string. */
function quickScalar(type: AvroType): Step | undefined {
  if (type.kind === 'double') return (input, data) => writeDouble(data, input.bytes.readDoubleLE(input.take(8)));
  if (type.kind === 'float') return (input, data) => writeFloat(data, input.bytes.readFloatLE(input.take(4)));
  if ((type.kind !== 'int' && type.kind !== 'long') || (type.meaning && type.meaning.kind !== 'date')) return undefined;
  return (input, data) => {
    const { at } = input;
    const value = input.long();
    if (typeof value === 'number' && (value === (value | 0) || (type.kind === 'long' && !type.meaning))) {
      return type.meaning ? writeDate(data, value) : writeDecimal(data, value, 0);
    }
    input.at = at;
    data.text(input.scalarText(type));
  };
}

function unionStep(branches: readonly Step[]): Step {
  return (input, data) => branches[input.index(branches.length)](input, data);
}

function copyText(bytes: Buffer, start: number, end: number, data: ByteWriter): void {
  let seen = 0x80;
  if (end - start > 128) {
    data.bytes(bytes, start, end);
  } else {
    const buffer = data.reserve(end - start);
    let at = data.length;
    seen = 0;
    for (let i = start; i < end; i++) seen |= buffer[at++] = bytes[i];
    data.length = at;
  }
  if (seen >= 0x80 && !isUtf8(bytes.subarray(start, end))) throw damagedAvro('a string is not valid UTF-8');
}

/** The field that a name or a dotted path leads to, and the positions of the fields on the way. */
export function locate(
  record: AvroRecord,
  name: string,
  place: string,
): { path: number[]; type: AvroType } | undefined {
  const names = record.fields.map((field) => field.name);
  const whole = findColumn(names, name, place);
  if (whole >= 0) return { path: [whole], type: record.fields[whole].type };
  for (let dot = name.indexOf('.'); dot >= 0; dot = name.indexOf('.', dot + 1)) {
    const index = findColumn(names, name.slice(0, dot), place);
    const nested = index < 0 ? undefined : recordIn(record.fields[index].type);
    const found = nested && locate(nested, name.slice(dot + 1), place);
    if (found !== undefined) return { path: [index, ...found.path], type: found.type };
  }
  return undefined;
}
