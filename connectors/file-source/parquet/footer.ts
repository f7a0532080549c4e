// The layout of a file: https://parquet.apache.org/docs/file-format/
import type { FileMetaData, RowGroup } from 'hyparquet';
import { CorruptFileError, decoding, UnsupportedFileError, tooLarge } from '../errors.ts';
import type { InputFile } from '../format.ts';
import type { Library } from './library.ts';
import { MAX_FOOTER_BYTES } from './limits.ts';
import { structEnd } from './thrift-extent.ts';

const TAIL_BYTES = 64 * 1024;
const MAGIC = 'PAR1';
const ENCRYPTED_MAGIC = 'PARE';

export interface Footer {
  readonly metadata: FileMetaData;
  readonly groups: readonly RowGroup[];
  readonly rows: number;
  /** Where the pages end and the footer starts. */
  readonly dataEnd: number;
  /** Reads bytes of the file. Bytes that were already fetched with the footer need no new request. */
  readonly range: (start: number, end: number) => Promise<Buffer>;
}

export function encrypted(): UnsupportedFileError {
  return new UnsupportedFileError('Parquet modular encryption is not supported. Write a copy that is not encrypted.');
}

export async function readFooter(file: InputFile, library: Library): Promise<Footer> {
  const tailStart = Math.max(0, file.size - TAIL_BYTES);
  const tail = await file.range(tailStart, file.size);
  const range = async (start: number, end: number): Promise<Buffer> =>
    start >= tailStart ? tail.subarray(start - tailStart, end - tailStart) : file.range(start, end);

  const magic = tail.subarray(-4).toString('latin1');
  if (magic === ENCRYPTED_MAGIC) throw encrypted();
  if (magic !== MAGIC || file.size < 12) {
    const head = (await range(0, Math.min(4, file.size))).toString('latin1');
    if (MAGIC.startsWith(head) || head === ENCRYPTED_MAGIC)
      throw new CorruptFileError('it does not end with a Parquet footer');
    throw new UnsupportedFileError(
      `it is not a Parquet file, which starts and ends with ${MAGIC}. Check type.source and path.`,
    );
  }
  const length = tail.readUInt32LE(tail.length - 8);
  const dataEnd = file.size - 8 - length;
  if (dataEnd < 4) throw new CorruptFileError('its footer claims to be longer than the file');
  if (length > MAX_FOOTER_BYTES) throw tooLarge('its footer', MAX_FOOTER_BYTES, 'write it again with fewer row groups');
  const bytes = await range(dataEnd, file.size);
  if (structEnd(bytes.subarray(0, length)) < 0) throw new CorruptFileError('its footer ends too soon');

  return decoding('its footer', () => {
    const metadata = library.parquetMetadata(bytes, { geoparquet: false });
    let rows = 0;
    for (const group of metadata.row_groups) rows += wholeNumber(group.num_rows, 'the row count of a row group');
    // Early versions of parquet-rs left the total at 0.
    if (metadata.num_rows !== 0n && Number(metadata.num_rows) !== wholeNumber(rows, 'its row count')) {
      throw new CorruptFileError(`its footer counts ${metadata.num_rows} rows, and its row groups ${rows}`);
    }
    return { metadata, groups: metadata.row_groups, rows, dataEnd, range };
  });
}

/** Validates a count, size or offset from the metadata. In a corrupt file, it may be missing or have any type. */
export function wholeNumber(value: unknown, what: string): number {
  const number = typeof value === 'bigint' ? Number(value) : value;
  if (typeof number === 'number' && Number.isSafeInteger(number) && number >= 0) return number;
  throw new CorruptFileError(`${what} is missing or out of range`);
}

/** Whether a file was written by parquet-mr before version 1.`minor`. The earliest releases wrote no version. */
export function isOldParquetMr({ created_by: writer = '' }: FileMetaData, minor: number): boolean {
  const match = /^parquet-mr(?:$| version 1\.(\d+)\.)/.exec(writer);
  return match !== null && Number(match[1] ?? 0) < minor;
}
