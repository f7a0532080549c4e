import { ConversionFailure } from './literal.ts';
import { TOO_PRECISE } from './moment.ts';

const MAX_CHARACTERS = 1000;

const SECOND = 1_000_000n;

/** Months have no fixed length, so a duration keeps them apart from the rest. */
const MONTHS = new Map([
  ['years', 12n],
  ['quarters', 3n],
  ['months', 1n],
]);

const MICROSECONDS = new Map([
  ['weeks', 604_800n * SECOND],
  ['days', 86_400n * SECOND],
  ['hours', 3600n * SECOND],
  ['minutes', 60n * SECOND],
  ['seconds', SECOND],
  ['milliseconds', 1000n],
  ['microseconds', 1n],
]);

const part = (unit: string): string => String.raw`(?:(?<${unit}>[+-]?\d+(?:[.,]\d+)?)${unit[0]})?`;

const ISO = new RegExp(
  `^[+-]?P(?!$)${['years', 'months', 'weeks', 'days'].map(part).join('')}` +
    `(?:T(?!$)${['hours', 'minutes', 'seconds'].map(part).join('')})?$`,
  'i',
);

const NOT_A_DURATION = new ConversionFailure('not a duration', ', written as P1Y2M3DT4H5M6.5S or duration({days: 3})');
const PART_OF_A_MONTH = new ConversionFailure(
  'not a whole number',
  ', which counts whole months',
  'Give the rest in days.',
);
const OUT_OF_RANGE = new ConversionFailure(
  'out of range',
  ', which holds 32 bits of months and 64 of seconds',
  'Fix the row.',
);

type Amounts = readonly (readonly [unit: string, amount: string])[];

/**
 * The server's own arithmetic overflows silently, so the literal contains only the three fields that the server stores.
 */
export function durationLiteral(text: string): string | ConversionFailure {
  const amounts = text.length > MAX_CHARACTERS ? undefined : (isoAmounts(text) ?? mapAmounts(text));
  if (amounts === undefined) return NOT_A_DURATION;
  const sign = text.startsWith('-') ? -1n : 1n;
  let months = 0n;
  let microseconds = 0n;
  for (const [unit, amount] of amounts) {
    const size = MONTHS.get(unit) ?? MICROSECONDS.get(unit);
    if (size === undefined) return NOT_A_DURATION;
    const [whole, fraction = ''] = amount.split(/[.,]/);
    const scaled = sign * BigInt(whole + fraction) * size;
    const divisor = 10n ** BigInt(fraction.length);
    if (scaled % divisor !== 0n) return MONTHS.has(unit) ? PART_OF_A_MONTH : TOO_PRECISE;
    if (MONTHS.has(unit)) months += scaled / divisor;
    else microseconds += scaled / divisor;
  }
  const seconds = microseconds / SECOND;
  if (BigInt.asIntN(32, months) !== months || BigInt.asIntN(64, seconds) !== seconds) return OUT_OF_RANGE;
  return `duration({months: ${months}, seconds: ${seconds}, microseconds: ${microseconds % SECOND}})`;
}

function isoAmounts(text: string): Amounts | undefined {
  const groups = ISO.exec(text)?.groups;
  return groups && Object.entries(groups).filter(([, amount]) => amount !== undefined);
}

function mapAmounts(text: string): Amounts | undefined {
  const items = /^duration\s*\(\s*\{([^{}]*)\}\s*\)$/i.exec(text)?.[1].split(',');
  if (items === undefined) return undefined;
  const amounts = new Map<string, string>();
  for (const item of items) {
    const match = /^([a-z]+)\s*:\s*([+-]?\d+)$/.exec(item.trim());
    if (match === null || amounts.has(match[1])) return undefined;
    amounts.set(match[1], match[2]);
  }
  return [...amounts];
}
