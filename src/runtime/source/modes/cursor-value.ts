import type { ReadRequest } from '../../../api/index.ts';
import { datetimeText, parseDate, parseMicroseconds, splitTicks } from '../../../formats/cell-text.ts';

export type CursorKind = NonNullable<ReadRequest['since']>['kind'];

const BILLION = 1_000_000_000n;
const KEY_BITS = 192;

/** A number in billionths, rounded towards zero, or `undefined` for other text. */
export function billionths(text: string): bigint | undefined {
  const match = /^([+-]?\d{1,40})(?:\.(\d*))?(?:e([+-]?\d{1,2}))?$/i.exec(text);
  if (match === null) return undefined;
  const [, whole, fraction = '', exponent = '0'] = match;
  const shift = 9 + Number(exponent) - fraction.length;
  const digits = BigInt(whole + fraction);
  const value = shift >= 0 ? digits * 10n ** BigInt(shift) : digits / 10n ** BigInt(-shift);
  return BigInt.asIntN(KEY_BITS, value) === value ? value : undefined;
}

/** Nanoseconds since 1970, to the microsecond, of a date or a date with a time. */
function nanoseconds(text: string): bigint | undefined {
  const days = parseDate(text);
  if (days !== undefined) return BigInt(days) * 86_400n * BILLION;
  const microseconds = /^\d{4}-/.test(text)
    ? parseMicroseconds(text.replace('T', ' ').replace(/(\.\d{6})\d+/, '$1'))
    : undefined;
  return microseconds === undefined ? undefined : microseconds * 1000n;
}

export function kindOf(text: string): CursorKind {
  return billionths(text) !== undefined ? 'number' : nanoseconds(text) !== undefined ? 'time' : 'text';
}

/** Returns a value that sorts in the cursor's order, or `undefined` if the text is not of that kind. */
export function rankOf(text: string, kind: CursorKind): bigint | Buffer | undefined {
  return kind === 'text' ? Buffer.from(text) : kind === 'number' ? billionths(text) : nanoseconds(text);
}

/** Returns bytes that sort in the same order as the rank. They are never empty, so the empty key sorts first. */
export function sortKey(rank: bigint | Buffer): Buffer {
  if (typeof rank !== 'bigint') return Buffer.concat([Buffer.of(1), rank]);
  return Buffer.from((rank + (1n << BigInt(KEY_BITS))).toString(16).padStart(KEY_BITS / 4 + 2, '0'), 'hex');
}

/** Formats the rank as text, rounded down to a whole number or to whole seconds. */
export function floorText(rank: bigint | Buffer, kind: CursorKind): string {
  if (typeof rank !== 'bigint') return rank.toString();
  const rest = ((rank % BILLION) + BILLION) % BILLION;
  return kind === 'number' ? String((rank - rest) / BILLION) : datetimeText(splitTicks(rank, BILLION)[0], 0);
}
