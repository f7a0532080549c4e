import { FatalError, messageOf } from '../../src/api/index.ts';
import { count } from '../../src/text/index.ts';

/** A binary file contradicts itself. The message is the cause alone, as a clause. */
export class Damage extends Error {}

/** A binary file may be sound, but needs what we lack or exceeds a limit. The message gives cause and remedy. */
export class Refusal extends Error {}

export function tooLarge(what: string, limit: number, remedy: string): Refusal {
  return new Refusal(`${what} is larger than the limit of ${limit / 2 ** 20} MiB. Unless it is damaged, ${remedy}.`);
}

export function tooMany(what: string, limit: number, noun: string, remedy: string): Refusal {
  return new Refusal(`${what} has more than the limit of ${count(limit, noun)}. Unless it is damaged, ${remedy}.`);
}

/** Runs a step that does no I/O, so that whatever it throws is the fault of the bytes. */
export function decoding<T>(what: string, step: () => T): T {
  try {
    return step();
  } catch (thrown) {
    if (thrown instanceof Damage || thrown instanceof Refusal) throw thrown;
    throw new Damage(`${what} cannot be decoded (${messageOf(thrown)})`);
  }
}

/** Gives a `Damage` or a `Refusal` its place. Any other failure, such as an outage, stays as it is. */
export function placed(thrown: unknown, place: string): unknown {
  if (thrown instanceof Refusal) return new FatalError(`${place}: ${thrown.message}`);
  if (!(thrown instanceof Damage)) return thrown;
  return new FatalError(`${place}: the file is damaged or incomplete: ${thrown.message}. Copy or write it again.`);
}
