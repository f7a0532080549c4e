/** graphd's default `max_allowed_query_size`. */
export const MAX_STATEMENT_BYTES = 4 * 1024 * 1024;

const BYTE_ORDER_MARK = Buffer.from('\ufeff');

export interface StatementLine {
  readonly line: number;
  /** Undefined if the line is longer than `MAX_STATEMENT_BYTES`. */
  readonly statement?: Buffer;
}

/** Yields the lines that are not blank, without decoding their bytes. */
export async function* statementLines(chunks: AsyncIterable<Buffer> | Iterable<Buffer>): AsyncIterable<StatementLine> {
  let pieces: Buffer[] = [];
  let length = 0;
  let line = 0;
  function* finish(): Iterable<StatementLine> {
    let statement = length > MAX_STATEMENT_BYTES ? undefined : Buffer.concat(pieces);
    [pieces, length] = [[], 0];
    if (++line === 1 && statement?.subarray(0, 3).equals(BYTE_ORDER_MARK)) statement = statement.subarray(3);
    if (statement === undefined || statement.some((byte) => byte > 0x20)) yield { line, statement };
  }
  for await (const chunk of chunks) {
    for (let start = 0; start < chunk.length;) {
      const lineFeed = chunk.indexOf('\n', start);
      const end = lineFeed < 0 ? chunk.length : lineFeed;
      length += end - start;
      if (length <= MAX_STATEMENT_BYTES) pieces.push(chunk.subarray(start, end));
      if (lineFeed >= 0) yield* finish();
      start = end + 1;
    }
  }
  yield* finish();
}
