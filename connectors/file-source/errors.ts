import { FatalError, messageOf } from '../../src/api/index.ts';
import { count } from '../../src/text/index.ts';

/** A binary file breaks the rules of its format. The message is only the cause, such as `a stream ends early`. */
export class CorruptFileError extends Error {}

/**
 * A binary file may be valid, but it uses a feature that we do not support, or it exceeds a limit. The message gives
 * the cause and then the fix.
 */
export class UnsupportedFileError extends Error {}

export function tooLarge(what: string, limit: number, remedy: string): UnsupportedFileError {
  return new UnsupportedFileError(
    `${what} is larger than the limit of ${limit / 2 ** 20} MiB. Unless it is damaged, ${remedy}.`,
  );
}

export function tooMany(what: string, limit: number, noun: string, remedy: string): UnsupportedFileError {
  return new UnsupportedFileError(
    `${what} has more than the limit of ${count(limit, noun)}. Unless it is damaged, ${remedy}.`,
  );
}

/** Runs a decoding step. The step must do no I/O, because any error that it throws is blamed on the file's bytes. */
export function decoding<T>(what: string, step: () => T): T {
  try {
    return step();
  } catch (thrown) {
    if (thrown instanceof CorruptFileError || thrown instanceof UnsupportedFileError) throw thrown;
    throw new CorruptFileError(`${what} cannot be decoded (${messageOf(thrown)})`);
  }
}

/**
 * Turns a `CorruptFileError` or an `UnsupportedFileError` into a `FatalError` that says where the problem is. Any other
 * error, such as an outage, is returned unchanged.
 */
export function withLocation(thrown: unknown, place: string): unknown {
  if (thrown instanceof UnsupportedFileError) return new FatalError(`${place}: ${thrown.message}`);
  if (!(thrown instanceof CorruptFileError)) return thrown;
  return new FatalError(`${place}: the file is damaged or incomplete: ${thrown.message}. Copy or write it again.`);
}
