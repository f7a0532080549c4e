import {
  BadRecordError,
  FatalError,
  type Json,
  type ReadRequest,
  RowBatchBuilder,
  type Schema,
  type SourceBatch,
  type UnreadableRow,
} from '../../../src/api/index.ts';
import { AvroDecoder } from '../../../src/formats/avro/decoder.ts';
import { AvroInput } from '../../../src/formats/avro/input.ts';
import { type AvroRecord, parseAvroSchema } from '../../../src/formats/avro/types.ts';
import { CorruptFileError, decoding, withLocation, tooMany } from '../errors.ts';
import { batchRows, type FileFormat, type InputFile, MAX_COLUMNS } from '../format.ts';
import { type CalendarCheck, legacyCalendarCheck, missingField, sameSchemaForSameColumns } from '../typed-columns.ts';
import { type Block, Container, type Header } from './container.ts';

/** A batch ends with the row that makes it larger than this. */
const BATCH_BYTES = 1024 * 1024;

/** The state that all reads of one entry share. */
interface Entry {
  readonly optionalFields: readonly string[];
  readonly reuseSchema: (schema: Schema) => Schema;
  readonly checkCalendar: CalendarCheck;
}

/** The next row is in the block at `offset`, after `skip` other rows. `rows` counts the file's rows before it. */
type Position = { readonly v: 1; readonly offset: number; readonly skip: number; readonly rows: number };

export const avroFormat: FileFormat = {
  extensions: ['.avro'],
  open({ optionalFields }, log) {
    const entry = { optionalFields, reuseSchema: sameSchemaForSameColumns(), checkCalendar: legacyCalendarCheck(log) };
    return { read: (file, request) => batches(file, request, entry) };
  },
};

async function* batches(file: InputFile, { columns, from }: ReadRequest, entry: Entry): AsyncIterable<SourceBatch> {
  const container = new Container(file);
  let place = file.name;
  try {
    const header = await container.header();
    const record = recordOf(header);
    const decoder = decoderOf(record, columns, file.name, entry.optionalFields);
    const schema = entry.reuseSchema(decoder.schema);
    if (schema.some(({ type }) => ['date', 'datetime', 'instant'].includes(type.kind) || 'nested' in type)) {
      entry.checkCalendar(file.name, header.metadata);
    }
    let { skip, rows } = from === undefined ? { skip: 0, rows: 0 } : await resume(container, header, from, file.name);

    const capacity = batchRows(schema.length);
    let builder = new RowBatchBuilder(schema);
    let lines: number[] = [];
    let unreadable: UnreadableRow[] = [];
    let unreadableBytes = 0;
    const batch = (position: Position): SourceBatch => {
      const full = { rows: builder.build(), lines, unreadable, position, progress: position.offset };
      builder = new RowBatchBuilder(schema, Math.min(BATCH_BYTES, builder.data.length) + 16_384);
      [lines, unreadable, unreadableBytes] = [[], [], 0];
      return full;
    };

    while (container.offset < file.size) {
      const { offset } = container;
      place = `${file.name}, block at byte ${offset}`;
      const block = await container.block(header);
      if (skip > block.rows) throw invalidPosition(file.name);
      const { bytes } = block;
      let at = skipRows(record, bytes, 0, skip);
      let isChecked = false;
      for (let index = skip; index < block.rows; index++) {
        if (lines.length + unreadable.length >= capacity || builder.data.length + unreadableBytes >= BATCH_BYTES) {
          // Check that the whole block is intact before any of its rows is yielded.
          if (!isChecked && index > skip) checkEnd(block, skipRows(record, bytes, at, block.rows - index));
          isChecked = index > skip;
          yield batch({ v: 1, offset, skip: index, rows });
        }
        rows++;
        const written = builder.data.length;
        try {
          at = decoder.decode(bytes, at, bytes.length, builder);
          builder.endRow();
          lines.push(rows);
        } catch (error) {
          if (!(error instanceof BadRecordError)) throw error;
          const raw = Buffer.from(bytes.subarray(at, skipRows(record, bytes, at, 1)));
          builder.data.length = written;
          unreadable.push({ line: rows, raw, error });
          unreadableBytes += raw.length;
          at += raw.length;
        }
      }
      checkEnd(block, at);
      skip = 0;
    }
    yield batch({ v: 1, offset: file.size, skip: 0, rows });
  } catch (thrown) {
    throw withLocation(thrown, place);
  } finally {
    await container.close();
  }
}

/** Returns the record type of the rows. If the file's schema is not a record, the rows have one column, `value`. */
function recordOf({ metadata }: Header): AvroRecord {
  const text = metadata.get('avro.schema');
  if (text === undefined) throw new CorruptFileError('its header has no schema');
  const type = decoding('its schema', () => parseAvroSchema(JSON.parse(text) as Json));
  if (type.kind !== 'record') return { kind: 'record', name: 'row', ours: false, fields: [{ name: 'value', type }] };
  if (type.fields.length > MAX_COLUMNS) throw tooMany('its schema', MAX_COLUMNS, 'column', 'write a file with fewer');
  return type;
}

function decoderOf(
  record: AvroRecord,
  columns: readonly string[] | undefined,
  place: string,
  optional: readonly string[],
): AvroDecoder {
  const decoder = new AvroDecoder(record, columns, place);
  const found = new Set(decoder.schema.map(({ name }) => name));
  const absent = [...new Set(columns)].filter((name) => !found.has(name));
  if (absent.length === 0) return decoder;
  const mistake = absent.find((name) => !optional.includes(name));
  const names = record.fields.map(({ name }) => name);
  if (mistake !== undefined) throw missingField(names, mistake, place);
  // A field of type null takes no bytes, so adding such fields to the schema does not change how rows are decoded.
  const nulls = absent.map((name) => ({ name, type: { kind: 'null' } as const }));
  return new AvroDecoder({ ...record, fields: [...record.fields, ...nulls] }, columns, place);
}

/**
 * Returns the offset after `count` rows from `start`. If the end of a row cannot be found, no later row can be found
 * either, so the file is reported as corrupt.
 */
function skipRows(record: AvroRecord, bytes: Buffer, start: number, count: number): number {
  const input = new AvroInput();
  let at = start;
  try {
    for (let i = 0; i < count; i++) {
      input.reset(bytes, at, bytes.length);
      input.skip(record);
      at = input.at;
    }
  } catch (error) {
    if (!(error instanceof BadRecordError)) throw error;
    throw new CorruptFileError(`the end of a row cannot be found, for ${error.message.split('. ')[0]}`);
  }
  return at;
}

function checkEnd({ bytes, rows }: Block, end: number): void {
  if (end !== bytes.length) throw new CorruptFileError(`a block holds more than the ${rows} rows that it claims`);
}

async function resume(container: Container, header: Header, from: Json, place: string): Promise<Position> {
  const position = (from ?? {}) as Position;
  const { v, offset, skip, rows } = position;
  const isValid = v === 1 && [offset, skip, rows].every((count) => Number.isSafeInteger(count) && count >= 0);
  if (isValid && (await container.seek(offset, header))) return position;
  throw invalidPosition(place);
}

function invalidPosition(place: string): FatalError {
  return new FatalError(
    `${place}: its checkpoint is not a position in this Avro file. Use the release and the type.source that wrote it.`,
  );
}
