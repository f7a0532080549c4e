// Settings that say how to interpret a cell. Both text sources and sinks read them, so both declare them.
import { defaulted, listOf, optional, scalar, text } from './settings.ts';

export const nullValues = defaulted(
  listOf(text),
  ['', '\\N'],
  'The cell values that mean NULL. For a property that is not a string, they apply to every source, and empty text ' +
    'is always NULL. For a string property, they apply only to an unquoted CSV cell and to an unquoted `NaN` in JSON.',
);

export const decimal = optional(
  scalar<'.' | ','>('`.` or `,`', '"." or ","', (mark) => (mark === '.' || mark === ',' ? mark : undefined)),
  'The decimal mark in text columns. The other mark, a space or an apostrophe may then separate thousands. ' +
    'If it is not set, an ambiguous number such as `1,234` is rejected.',
);

/** Matches a number such as `1.234`, in which the point may be a decimal mark or a thousands separator. */
export const POINT_MAY_GROUP = /^[+-]?[1-9]\d{0,2}\.\d{3}$/;

/**
 * A fast first check on the bytes of a number. It is true for every match of `POINT_MAY_GROUP`, and for some others.
 */
export function pointMayGroup(bytes: DataView, start: number, end: number): boolean {
  return end - start <= 8 && end - start >= 5 && bytes.getUint8(end - 4) === 0x2e && bytes.getUint8(start) !== 0x30;
}
