import { createHash } from 'node:crypto';
import { JobError } from '../../../../src/api/index.ts';
import { isPlainInteger, parseInteger } from '../../../../src/text/index.ts';
import { badCell, ConversionFailure, type LiteralWriter, type Place } from './literal.ts';
import { murmurHash64A } from './murmur-hash.ts';
import type { VidType } from './property-type.ts';
import { NO_QUICK_WAY, Quick, type QuickWay } from './quick.ts';
import { fixedStringWriter } from './strings.ts';

const LOWEST = -(2n ** 63n);
const HIGHEST = 2n ** 63n - 1n;

/** How a part of a key is made from its text. */
export type IdKind = 'id' | 'hash' | 'digest' | 'rank';

/**
 * Returns a writer for ids, which must already be trimmed and have their prefix. Throws a `JobError` for `hash` in a
 * space with string ids.
 */
export function vidWriter(type: VidType, as: Exclude<IdKind, 'rank'>, place: Place): LiteralWriter {
  const hash = as === 'hash';
  if (type.kind === 'string') {
    const name = `FIXED_STRING(${type.bytes})`;
    if (as === 'digest') {
      return (bytes, start, end, out) =>
        out.text(`"${createHash('sha256').update(bytes.subarray(start, end)).digest('hex').slice(0, type.bytes)}"`);
    }
    const remedy = 'Use a space with longer ids, set policy to digest wherever the job has these ids, or fix the row.';
    if (!hash) return fixedStringWriter(type.bytes, name, place, remedy);
    throw new JobError(`policy hash makes integers, but ${place.target} is a ${name}. Remove the policy.`);
  }
  if (hash) return (bytes, start, end, out) => out.text(idLiteral(murmurHash64A(bytes, start, end)));
  return keyWriter(LOWEST, place, 'Fix the row, or set policy to hash if the ids are text.');
}

/** The nGQL grammar cannot express the lowest 64-bit integer as a rank, so that value is rejected. */
export function rankWriter(place: Place): LiteralWriter {
  return keyWriter(LOWEST + 1n, place, 'Fix the row, or take the rank from another column.');
}

/** Returns the fast path for the common cells of a key column. */
export function quickKey(type: VidType, as: IdKind): QuickWay {
  if (as === 'digest') return NO_QUICK_WAY;
  if (as === 'hash') return { kind: Quick.hash, maxBytes: 2 ** 30 };
  if (as === 'id' && type.kind === 'string') return { kind: Quick.stringId, maxBytes: type.bytes };
  return { kind: Quick.integer, maxBytes: 18 };
}

function keyWriter(lowest: bigint, place: Place, remedy: string): LiteralWriter {
  const outOfRange = new ConversionFailure('out of range', `, which holds ${lowest} to ${HIGHEST}`, remedy);
  const failures = {
    malformed: new ConversionFailure('not an integer', '', remedy),
    fraction: new ConversionFailure('not a whole number', ', which has no fractions', remedy),
    huge: outOfRange,
  };
  return (bytes, start, end, out) => {
    if (isPlainInteger(bytes, start, end)) return out.bytes(bytes, start, end);
    const cell = bytes.toString('utf8', start, end);
    const value = parseInteger(cell);
    if (typeof value === 'string') throw badCell(failures[value], cell, 'INT64', place);
    if (value < lowest || value > HIGHEST) throw badCell(outOfRange, cell, 'INT64', place);
    out.text(idLiteral(value));
  };
}

/**
 * The lexer accepts the digits of the lowest integer only inside an expression. An id may be a function call, so that
 * integer is written as one.
 */
function idLiteral(id: bigint): string {
  return id === LOWEST ? `toInteger("${id}")` : String(id);
}
