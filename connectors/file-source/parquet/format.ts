import { FatalError, type Json, type ReadRequest, type Schema, type SourceBatch } from '../../../src/api/index.ts';
import { quote } from '../../../src/text/index.ts';
import { CorruptFileError, decoding, withLocation } from '../errors.ts';
import type { FileFormat, InputFile } from '../format.ts';
import { type CalendarCheck, legacyCalendarCheck, missingField, sameSchemaForSameColumns } from '../typed-columns.ts';
import { ChunkReader } from './chunk-reader.ts';
import type { ColumnCursor } from './column-cursor.ts';
import { type Field, fieldTree, findField, conventionsOf } from './fields.ts';
import { readFooter } from './footer.ts';
import { loadLibrary } from './library.ts';
import { RowAssembler, type Wanted } from './row-assembler.ts';

/** The state that all reads of one entry share. */
interface Entry {
  readonly optionalFields: readonly string[];
  readonly reuseSchema: (schema: Schema) => Schema;
  readonly checkCalendar: CalendarCheck;
}

export const parquetFormat: FileFormat = {
  extensions: ['.parquet', '.parq'],
  open({ optionalFields }, log) {
    const entry = { optionalFields, reuseSchema: sameSchemaForSameColumns(), checkCalendar: legacyCalendarCheck(log) };
    return { read: (file, request) => batches(file, request, entry) };
  },
};

async function* batches(file: InputFile, { columns, from }: ReadRequest, entry: Entry): AsyncIterable<SourceBatch> {
  const library = await loadLibrary();
  // The row group and the column that are being read, for error messages.
  let groupNumber = 0;
  let cursor: ColumnCursor | undefined;
  try {
    const footer = await readFooter(file, library);
    const { metadata } = footer;
    const root = decoding('its schema', () => fieldTree(metadata));
    const assembler = new RowAssembler(wantedIn(root, columns, file.name, entry), conventionsOf(metadata), library);
    const { cursors } = assembler;
    const schema = entry.reuseSchema(assembler.columns);
    if (assembler.hasDates) {
      entry.checkCalendar(file.name, new Map(metadata.key_value_metadata?.map(({ key, value }) => [key, value ?? ''])));
    }

    let done = from === undefined ? 0 : rowsBefore(from, footer.rows, file.name);
    const batch = (): SourceBatch => ({
      ...assembler.take(schema),
      position: { v: 1, rows: done },
      progress: done === footer.rows ? file.size : Math.floor((file.size * done) / footer.rows),
    });
    if (footer.rows === 0) yield batch();

    let end = 0;
    for (const group of footer.groups) {
      groupNumber++;
      const start = end;
      end += Number(group.num_rows);
      if (done >= end) continue;
      if (group.columns.length !== root.endLeaf)
        throw new CorruptFileError('a row group does not have the columns of the schema');
      const chunks: ChunkReader[] = [];
      for (cursor of cursors) {
        const chunk = new ChunkReader(footer, group, cursor.leaf.field, library);
        cursor.begin(chunk, end - start);
        chunks.push(chunk);
      }
      await ChunkReader.prepare(chunks);
      if (done > start) for (cursor of cursors) await cursor.seek(done - start);
      while (done < end) {
        let ready = end - start;
        for (cursor of cursors) {
          if (cursor.ready <= done - start) await cursor.load(done - start);
          ready = Math.min(ready, cursor.ready);
        }
        cursor = undefined;
        done += assembler.add(done + 1, start + ready - done);
        if (done === end) for (cursor of cursors) cursor.finish();
        cursor = undefined;
        if (assembler.isFull || done === footer.rows) yield batch();
      }
    }
  } catch (thrown) {
    const group = groupNumber === 0 ? '' : `, row group ${groupNumber}`;
    throw withLocation(
      thrown,
      file.name + group + (cursor === undefined ? '' : `, column ${quote(cursor.leaf.field.path)}`),
    );
  }
}

function wantedIn(root: Field, columns: readonly string[] | undefined, place: string, entry: Entry): Wanted[] {
  if (columns === undefined) return root.children.map((field) => ({ name: field.path, field }));
  return columns.map((name) => {
    const field = findField(root, name, place);
    if (field !== undefined || entry.optionalFields.includes(name)) return { name, field };
    const names = root.children.map(({ path }) => path);
    throw missingField(names, name, place);
  });
}

/** Validates a position, `{ v: 1, rows }`, and returns how many of the file's rows come before it. */
function rowsBefore(position: Json, total: number, place: string): number {
  const { v, rows } = (position ?? {}) as Record<string, Json | undefined>;
  if (v === 1 && typeof rows === 'number' && Number.isInteger(rows) && rows >= 0 && rows <= total) return rows;
  throw new FatalError(
    `${place}: its checkpoint is not a position in this Parquet file. Use the release and the type.source that wrote it.`,
  );
}
