import type { JobError } from '../../api/errors.ts';
import { errorAt, type Origin } from './values.ts';

/** The maximum size of a job file together with all the files that it includes. */
export const MAX_TEXT_BYTES = 4 * 2 ** 20;
/** The maximum nesting of objects and lists, whether it comes from brackets, dotted keys or substitutions. */
export const MAX_DEPTH = 100;
/** The maximum number of keys and pieces of values in one file. Each takes far more memory than its text. */
export const MAX_WORDS = 500_000;
export const MAX_INCLUDE_DEPTH = 16;
export const MAX_INCLUDES = 1000;
/**
 * The longest chain of substitutions that depend on one another. The limit prevents a stack overflow in the resolver.
 */
export const MAX_CHAIN = 400;

/**
 * Limits on the size after substitution. Without them, a few lines that each double the previous one would fill memory.
 */
export const MAX_VALUES = 250_000;
export const MAX_CHARACTERS = 16 * 2 ** 20;
/**
 * How many definitions and list items the resolver may visit. This limits its time even when the result stays small.
 */
export const MAX_STEPS = 2_000_000;

export function tooLong(origin: Origin): JobError {
  return errorAt(
    origin,
    `a job may have at most ${MAX_TEXT_BYTES / 2 ** 20} MiB of text, with all that it includes. ` +
      'Check that this is a job file and not a data file.',
  );
}

export function tooDeep(origin: Origin): JobError {
  return errorAt(origin, `blocks and lists are nested more than ${MAX_DEPTH} deep. Look for missing closing brackets.`);
}
