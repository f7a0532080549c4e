import type { Logger, SourceBatch } from '../../../src/api/index.ts';
import { quote } from '../../../src/text/index.ts';

const LABEL =
  /^((grand |sub-?)?totals?|total général|sum|summe|gesamt(summe|ergebnis)?|итого|[合总總小][计計]|総計|합계)\s*[:：]?$/i;
const AMOUNT = /^[^\p{L}]*$/u;

/**
 * Yields a file's batches unchanged. Warns if the last row looks like a row of totals: a label such as "Total", and
 * otherwise only numbers and empty cells.
 */
export async function* warningOfTotals(
  batches: AsyncIterable<SourceBatch>,
  name: string,
  log: Logger,
): AsyncIterable<SourceBatch> {
  let last: SourceBatch | undefined;
  for await (const batch of batches) {
    if (batch.rows.length > 0) last = batch;
    yield batch;
  }
  if (last === undefined) return;
  const { rows, lines } = last;
  const cells = rows.schema.map((_, column) => rows.text(rows.length - 1, column)?.trim() ?? '');
  const words = new Set(cells.filter((cell) => !AMOUNT.test(cell)));
  const [label = ''] = words;
  if (words.size !== 1 || !LABEL.test(label)) return;
  log.warn(
    `${name}:${lines[rows.length - 1]}: the last row says ${quote(label)}, and is read like any other. ` +
      'If it is a row of totals, remove it from the file.',
  );
}
