// The placeholders that Debezium writes for a large PostgreSQL value that an update did not change. The forms come from
// Debezium's class UnchangedToastedPlaceholder, with the default `unavailable.value.placeholder`.
import { BadRecordError } from '../../api/index.ts';
import { excerpt } from '../../text/index.ts';
import type { Row } from './message.ts';

export const FULL_IDENTITY = 'In PostgreSQL, run ALTER TABLE ... REPLICA IDENTITY FULL.';

const MARKER = '__debezium_unavailable_value';
/** The marker as text, as bytes in each `binary.handling.mode`, and as the UUID from Java's `nameUUIDFromBytes`. */
const SCALARS = [MARKER, btoa(MARKER), Buffer.from(MARKER).toString('hex'), 'b68a35a7-17ad-35b3-af2a-ae46edb4545a'];
const WHOLE = new Set([...SCALARS, ...SCALARS.map((text) => `["${text}"]`), `{"${MARKER}":"${MARKER}"}`]);
const FIRST_BYTES = new Set([...WHOLE].map((text) => text.charCodeAt(0)));
/** This is more than the longest placeholder, which is an array of decimals. */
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
 * In an array of numbers, the placeholder has one item for each byte of the marker. The format of a number depends on
 * its type, so this function only checks which items are equal: they must repeat exactly as the marker's letters do.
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
