import { FatalError } from '../../../src/api/index.ts';
import { Malformed, type Reader, Type, WIDTHS } from '../../../src/formats/thrift.ts';

/** The position of one column's values in the reply. The values are not copied. */
export interface PageColumn {
  /** The Thrift type of a value. */
  readonly type: number;
  readonly count: number;
  readonly start: number;
  readonly end: number;
  /** A bitmap with one bit for each row, lowest bit first. Trailing zero bytes are left out. */
  readonly nulls: Buffer;
}

export interface Page {
  readonly bytes: Buffer;
  readonly rows: number;
  readonly columns: readonly PageColumn[];
}

export const EMPTY_PAGE: Page = { bytes: Buffer.alloc(0), rows: 0, columns: [] };

export function isNull(nulls: Buffer, row: number): boolean {
  return row >> 3 < nulls.length && (nulls[row >> 3] & (1 << (row & 7))) !== 0;
}

/** Reads a `TRowSet`. The generated code would make an object for every cell. */
export function readPage(input: Reader): Page {
  const columns: PageColumn[] = [];
  input.fields((id, type) => {
    if (id === 4) {
      throw new FatalError(
        'Hive sends its rows in a packed form that is not supported. Add ' +
          '?hive.server2.thrift.resultset.serialize.in.tasks=false to the URL in hive.server.',
      );
    }
    if (type !== Type.LIST || (id !== 2 && id !== 3)) return false;
    const { size } = input.readListBegin();
    // Field 2 holds results row by row. That belongs to an older protocol than the one this session agreed on.
    if (id === 2 && size > 0) throw new Malformed();
    for (let i = 0; i < size; i++) input.fields(() => columns.push(readColumn(input)) > 0);
    return true;
  });
  const rows = columns.at(0)?.count ?? 0;
  if (columns.some(({ count }) => count !== rows)) throw new Malformed();
  return { bytes: input.bytes, rows, columns };
}

function readColumn(input: Reader): PageColumn {
  let values: Omit<PageColumn, 'nulls'> | undefined;
  let nulls: Buffer | undefined;
  input.fields((id, type) => {
    if (id === 1 && type === Type.LIST) {
      const { etype, size } = input.readListBegin();
      if (etype !== Type.STRING && !WIDTHS[etype]) throw new Malformed();
      const start = input.at;
      input.skip(etype, size);
      values = { type: etype, count: size, start, end: input.at };
    } else if (id === 2 && type === Type.STRING) nulls = input.readBinary();
    else return false;
    return true;
  });
  if (values === undefined || nulls === undefined) throw new Malformed();
  return { ...values, nulls };
}

/** The rows of a page of text columns. Any other column reads as NULL. */
export function textsOf({ bytes, rows, columns }: Page): (string | null)[][] {
  const texts = Array.from({ length: rows }, (): (string | null)[] => []);
  for (const { type, start, nulls } of columns) {
    for (let row = 0, at = start; row < rows; row++) {
      const from = at + 4;
      if (type === Type.STRING) at = from + bytes.readInt32BE(at);
      texts[row].push(type !== Type.STRING || isNull(nulls, row) ? null : bytes.toString('utf8', from, at));
    }
  }
  return texts;
}
