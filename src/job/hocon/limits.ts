import type { JobError } from '../../api/errors.ts';
import { errorAt, type Origin } from './values.ts';

/** Of a job file together with all that it includes. */
export const MAX_TEXT_BYTES = 4 * 2 ** 20;
/** Levels of objects and lists, whether they come from brackets, dotted keys or substitutions. */
export const MAX_DEPTH = 100;
/** Keys and pieces of values in one file. Each takes far more memory than its text. */
export const MAX_WORDS = 500_000;
export const MAX_INCLUDE_DEPTH = 16;
export const MAX_INCLUDES = 1000;
/** Substitutions that wait for one another. It keeps the resolver well inside the call stack. */
export const MAX_CHAIN = 400;

/** The size after substitution. A few lines that each double the one before would otherwise fill the memory. */
export const MAX_VALUES = 250_000;
export const MAX_CHARACTERS = 16 * 2 ** 20;
/** Definitions and list items that the resolver may visit, which bounds its time when the result stays small. */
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
