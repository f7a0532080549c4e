// Settings that say how a cell was meant. A source of text and a sink both read them, so both declare them.
import { defaulted, listOf, optional, scalar, text } from './settings.ts';

export const nullValues = defaulted(
  listOf(text),
  ['', '\\N'],
  'The cells that mean NULL. For a property that is not a string, this holds for any cell of any source, and empty ' +
    'text is always NULL. For a string, it holds only for a CSV cell without quotes and for a bare `NaN` in JSON.',
);

export const decimal = optional(
  scalar<'.' | ','>('`.` or `,`', '"." or ","', (mark) => (mark === '.' || mark === ',' ? mark : undefined)),
  'The decimal mark in text columns. The other mark, a space or an apostrophe may then group thousands. Without it, a number that can be read both ways, such as `1,234`, is rejected.',
);

/** A number such as `1.234`, whose point may start the decimals or group thousands. */
export const POINT_MAY_GROUP = /^[+-]?[1-9]\d{0,2}\.\d{3}$/;

/** A quick test for the bytes of a number, which is true of every number that matches `POINT_MAY_GROUP`. */
export function pointMayGroup(bytes: DataView, start: number, end: number): boolean {
  return end - start <= 8 && end - start >= 5 && bytes.getUint8(end - 4) === 0x2e && bytes.getUint8(start) !== 0x30;
}
