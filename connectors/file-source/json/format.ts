import {
  JobError,
  type Json,
  missingColumn,
  type ReadRequest,
  type SourceBatch,
  type UnreadableRow,
} from '../../../src/api/index.ts';
import { didYouMean, quote } from '../../../src/text/index.ts';
import { JsonRowReader } from '../../../src/formats/json-row.ts';
import { type FileFormat, type InputFile, sameSchemaForSameNames } from '../format.ts';
import { commentByte } from '../text/lines.ts';
import { fileWarningsTo } from '../text/warnings.ts';
import { warningOfTotals } from '../text/totals.ts';
import { TextWindow } from '../text/window.ts';
import { columnsParser, everyKeyParser, type JsonParser, objectsParser } from './parser.ts';
import { layoutOf } from './values.ts';

/** A wanted key that appears in none of this many first rows is treated as a mistake in the job. */
const SEARCHED_ROWS = 100_000;

interface Text {
  readonly name: string;
  open(): TextWindow;
}

export const jsonFormat: FileFormat = {
  extensions: ['.json', '.jsonl', '.ndjson'],
  open({ maxRowBytes, optionalFields, encoding, comment, nullValues, decimal }, log) {
    const report = fileWarningsTo(log);
    const textOf = (file: InputFile): Text => ({
      name: file.name,
      open: () => new TextWindow(file, encoding, log, report),
    });
    const schemaOf = sameSchemaForSameNames();
    const nanIsNull = nullValues.includes('NaN');
    const rules = { maxRowBytes, comment: commentByte(comment), nanIsNull, hasDecimalComma: decimal === ',' };
    const rowsOf = (file: Text, { columns, from }: ReadRequest): AsyncIterable<SourceBatch> => {
      if (columns === undefined) return batches(file, from, everyKeyParser(rules));
      const reader = new JsonRowReader(columns, { nanIsNull });
      const parse = columnsParser(schemaOf(columns), reader, rules);
      if (from !== undefined) return batches(file, from, parse);
      return batchesOnceKeysAreSeen(file, parse, reader, optionalFields);
    };
    return {
      read: (file, request) => warningOfTotals(rowsOf(textOf(file), request), file.name, log),
      readObjects: (file) => batches(textOf(file), undefined, objectsParser(rules)),
    };
  },
};

async function* batches(file: Text, from: Json | undefined, parse: JsonParser): AsyncIterable<SourceBatch> {
  const window = file.open();
  try {
    if (from === undefined) {
      await window.begin();
      window.layout = layoutOf(window.head, window.headIsWhole);
    } else await window.seek(from);
    yield* window.batches(() => parse(window));
  } finally {
    await window.close();
  }
}

/**
 * Checks that every required key exists before it yields the first batch. That batch nearly always has every key. Only
 * if it does not is the file opened a second time to search further.
 */
async function* batchesOnceKeysAreSeen(
  file: Text,
  parse: JsonParser,
  reader: JsonRowReader,
  optional: readonly string[],
): AsyncIterable<SourceBatch> {
  const missing = (): string | undefined => reader.unseen().find((name) => !optional.includes(name));
  let first = true;
  for await (const batch of batches(file, undefined, parse)) {
    if (first && missing() !== undefined) {
      let readable = batch.rows.length;
      let rows = readable + batch.unreadable.length;
      let fault = batch.unreadable.at(0);
      for await (const later of batches(file, batch.position, (window) => parse(window, SEARCHED_ROWS - rows))) {
        readable += later.rows.length;
        rows += later.rows.length + later.unreadable.length;
        fault ??= later.unreadable.at(0);
        if (missing() === undefined || rows >= SEARCHED_ROWS) break;
      }
      const name = missing();
      if (name !== undefined && readable > 0) throw missingKey(file, name, reader.keys());
      if (name !== undefined && fault !== undefined) throw notJsonLines(file, fault);
    }
    first = false;
    yield batch;
  }
}

function missingKey(file: Text, name: string, keys: readonly string[]): JobError {
  const remedy = didYouMean(name, keys).trim() || 'Correct the name in the job.';
  return missingColumn(keys, name, file.name, `${remedy} If rows may lack it, add ${quote(name)} to optionalFields.`);
}

function notJsonLines(file: Text, { line, error }: UnreadableRow): JobError {
  return new JobError(
    `${file.name} is not JSON lines or an array of objects; check type.source. Line ${line}: ${error.message}`,
  );
}
