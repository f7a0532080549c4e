import { FatalError, messageOf } from '../../src/api/index.ts';
import { count } from '../../src/text/index.ts';

/** A binary file contradicts itself. The message is the cause alone, as a clause. */
export class CorruptFileError extends Error {}

/** A binary file may be sound, but needs what we lack or exceeds a limit. The message gives cause and remedy. */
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

/** Runs a step that does no I/O, so that whatever it throws is the fault of the bytes. */
export function decoding<T>(what: string, step: () => T): T {
  try {
    return step();
  } catch (thrown) {
    if (thrown instanceof CorruptFileError || thrown instanceof UnsupportedFileError) throw thrown;
    throw new CorruptFileError(`${what} cannot be decoded (${messageOf(thrown)})`);
  }
}

/** Gives a `CorruptFileError` or a `UnsupportedFileError` its place. Any other failure, such as an outage, stays as it is. */
export function placed(thrown: unknown, place: string): unknown {
  if (thrown instanceof UnsupportedFileError) return new FatalError(`${place}: ${thrown.message}`);
  if (!(thrown instanceof CorruptFileError)) return thrown;
  return new FatalError(`${place}: the file is damaged or incomplete: ${thrown.message}. Copy or write it again.`);
}
