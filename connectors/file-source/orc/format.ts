import {
  type ColumnType,
  FatalError,
  type Json,
  type Logger,
  type ReadRequest,
  RowBatch,
  type Schema,
  type SourceBatch,
} from '../../../src/api/index.ts';
import { excerpt, quote } from '../../../src/text/index.ts';
import { CorruptFileError, UnsupportedFileError } from '../errors.ts';
import type { FileFormat, FormatReader, InputFile } from '../format.ts';
import type { EntrySettings } from '../settings.ts';
import { Row } from './row.ts';
import { type Reading, StripeRows } from './rows.ts';
import { refuseAcidFolder, select, type Selected } from './selection.ts';
import { readTail, type Tail } from './tail.ts';
import { Zone } from './time.ts';
import { columnTypeOf } from './types.ts';

const POSITION_VERSION = 1;
const MAX_CACHED_ZONES = 16;

export const orcFormat: FileFormat = {
  extensions: ['.orc'],
  open: (settings, log) => new OrcReader(settings, log),
};

/**
 * Reads the ORC files of one entry. `orcFormat.open` creates it, and it needs no closing.
 *
 * Each `read` parses the file's tail, selects the columns, and decodes the stripes in order. Only the schema and the
 * time zones are cached between files. A corrupt or unsupported file ends the read with a `FatalError` that names it.
 */
class OrcReader implements FormatReader {
  readonly #settings: EntrySettings;
  readonly #log: Logger;
  readonly #zones = new Map<string, Zone>();
  #schema: Schema = [];

  constructor(settings: EntrySettings, log: Logger) {
    this.#settings = settings;
    this.#log = log;
  }

  async *read(file: InputFile, { columns, from }: ReadRequest): AsyncIterable<SourceBatch> {
    refuseAcidFolder(file);
    try {
      const tail = await readTail(file);
      const selected = select(file.name, tail, columns, this.#settings.optionalFields);
      const schema = this.#schemaOf(selected);
      const row = new Row(this.#settings.maxRowBytes);
      const zone = (name: string): Zone => this.#zone(name, tail.writtenByJava);
      if (tail.rows === 0 && from === undefined) {
        const position = { v: POSITION_VERSION, stripe: tail.stripes.length, row: 0 };
        yield { rows: RowBatch.of(schema, []), lines: [], unreadable: [], position, progress: file.size };
      }
      yield* batches({ file, tail, selected, schema, row, rowReadAheads: new Map(), zone }, startOf(file, tail, from));
    } catch (error) {
      throw explained(error, file.name, '');
    }
  }

  /** Reuses the schema object while the columns stay the same, so that caches keyed by it stay valid across files. */
  #schemaOf(selected: readonly Selected[]): Schema {
    const schema = selected.map(({ name, path }) => {
      const type: ColumnType = path === undefined ? { kind: 'text' } : columnTypeOf(path[path.length - 1]);
      return { name, type };
    });
    if (JSON.stringify(schema) !== JSON.stringify(this.#schema)) this.#schema = schema;
    return this.#schema;
  }

  #zone(name: string, writtenByJava: boolean): Zone {
    const key = `${writtenByJava} ${name}`;
    let zone = this.#zones.get(key);
    if (zone !== undefined) return zone;
    if (name === '') {
      this.#log.warn(
        "Some ORC files do not name their writer's time zone, so this machine's is assumed. If the two differ in " +
          "daylight saving, timestamps may be an hour out: set the variable TZ to the writer's zone.",
      );
    }
    if (this.#zones.size === MAX_CACHED_ZONES) this.#zones.clear();
    this.#zones.set(key, (zone = new Zone(name, writtenByJava)));
    return zone;
  }
}

/** A stripe's index, and how many of its rows have already been read. Both count from 0. */
interface Start {
  readonly stripe: number;
  readonly row: number;
}

function startOf(file: InputFile, { stripes }: Tail, from: Json | undefined): Start {
  if (from === undefined) return { stripe: 0, row: 0 };
  const { v, stripe, row } = (from ?? {}) as Record<string, Json | undefined>;
  const upTo = (value: Json | undefined, most: number): value is number =>
    typeof value === 'number' && Number.isInteger(value) && value >= 0 && value <= most;
  if (v === POSITION_VERSION && upTo(stripe, stripes.length) && upTo(row, stripes.at(stripe)?.rows ?? 0)) {
    return { stripe, row };
  }
  throw new FatalError(
    `${file.name}: the checkpoint ${excerpt(JSON.stringify(from))} is no position in this file. ` +
      'Use the release that wrote it, or touch the file to read it from the start.',
  );
}

async function* batches(reading: Reading, start: Start): AsyncIterable<SourceBatch> {
  const { file, tail } = reading;
  let before = 0;
  for (const [stripe, place] of tail.stripes.entries()) {
    if (stripe >= start.stripe && place.rows > 0) {
      const rows = new StripeRows(reading, place, before);
      try {
        for await (const batch of rows.batches(stripe === start.stripe ? start.row : 0)) {
          const next = rows.at === place.rows ? { stripe: stripe + 1, row: 0 } : { stripe, row: rows.at };
          const passed = place.start + Math.floor((place.end - place.start) * (rows.at / place.rows));
          const progress = before + rows.at === tail.rows ? file.size : passed;
          yield { ...batch, position: { v: POSITION_VERSION, ...next }, progress };
        }
      } catch (error) {
        const { column } = reading.row;
        const cell = column === undefined ? '' : `, row ${before + rows.at + 1}, column ${quote(column)}`;
        throw explained(error, file.name, `stripe ${stripe + 1}${cell}: `);
      }
    }
    before += place.rows;
  }
}

function explained(error: unknown, name: string, place: string): unknown {
  if (error instanceof UnsupportedFileError) return new FatalError(`${name}: ${place}${error.message}`);
  if (!(error instanceof CorruptFileError)) return error;
  return new FatalError(
    `${name} is a truncated or corrupt ORC file: ${place}${error.message}. Copy or write it again.`,
  );
}
