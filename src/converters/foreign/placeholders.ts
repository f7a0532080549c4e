// What Debezium writes in place of a large PostgreSQL value that an update left as it was. The forms are those of its
// class UnchangedToastedPlaceholder, with the default `unavailable.value.placeholder`.
import { BadRecordError } from '../../api/index.ts';
import { excerpt } from '../../text/index.ts';
import type { Row } from './message.ts';

export const FULL_IDENTITY = 'In PostgreSQL, run ALTER TABLE ... REPLICA IDENTITY FULL.';

const MARKER = '__debezium_unavailable_value';
/** Text or bytes, in each `binary.handling.mode`, and the UUID that Java's `nameUUIDFromBytes` makes of the marker. */
const SCALARS = [MARKER, btoa(MARKER), Buffer.from(MARKER).toString('hex'), 'b68a35a7-17ad-35b3-af2a-ae46edb4545a'];
const WHOLE = new Set([...SCALARS, ...SCALARS.map((text) => `["${text}"]`), `{"${MARKER}":"${MARKER}"}`]);
const FIRST_BYTES = new Set([...WHOLE].map((text) => text.charCodeAt(0)));
/** Above the longest form, which is an array of decimals. */
const MOST_BYTES = 2048;

/** Throws a `BadRecordError` if one of these columns holds a placeholder. */
export function requireAvailable({ rows, row }: Row, columns: Iterable<number> = rows.schema.keys()): void {
  for (const column of columns) {
    const start = rows.start(row, column);
    const length = rows.end(row, column) - start;
    if (length < MARKER.length || length > MOST_BYTES || !FIRST_BYTES.has(rows.bytes[start])) continue;
    const text = rows.bytes.toString('utf8', start, start + length);
    if (!WHOLE.has(text.replaceAll(' ', '')) && !isNumberList(text)) continue;
    const { name } = rows.schema[column];
    throw new BadRecordError(
      'value left out',
      `the update has a placeholder in place of column ${name}. ${FULL_IDENTITY}`,
      { column: name, value: excerpt(text) },
    );
  }
}

/**
 * An array of numbers gets one item for each byte of the marker. How a number is spelt depends on its type, so this
 * looks only at which items are equal: they must repeat exactly as the marker's letters do.
 */
function isNumberList(text: string): boolean {
  if (!/^\[\s*(.{1,70}?),\s*\1,/s.test(text)) return false;
  try {
    const items = (JSON.parse(text) as unknown[]).map((item) => JSON.stringify(item));
    return (
      items.length === MARKER.length && items.every((item, at) => items.indexOf(item) === MARKER.indexOf(MARKER[at]))
    );
  } catch {
    return false;
  }
}
