// Translates the job files of Exchange and its predecessors into the current format.
import { JobError } from '../../api/index.ts';
import { type HoconObject, type HoconOptions, overrideHocon, parseHocon } from '../hocon/index.ts';
import { fromExchange1 } from './exchange-1.ts';
import { fromExchange2 } from './exchange-2.ts';
import { decryptPassword } from './rsa-password.ts';
import { fromNebulaSsl, fromSecurityProtocol } from './security.ts';
import { fromSparkWriter } from './spark-writer.ts';
import { fromSstGenerator, mappedSpaces } from './sst-generator.ts';
import type { TranslationNotes } from './tree.ts';

export { lookUpPaths } from './path-names.ts';
export { refuseUnsupported } from './refusals.ts';
export { GENERATOR_OPTIONS } from './sst-generator.ts';
export { TranslationNotes } from './tree.ts';

/**
 * Each translator changes only the keys of its own dialect, so overrides may use either the old or the current keys.
 */
export function parseAnyDialect(
  text: string,
  file: string,
  options: HoconOptions,
  notes: TranslationNotes,
): HoconObject {
  const job = parseMapping(text, file, options, notes) ?? parseHocon(text, file, options);
  fromSparkWriter(job);
  fromExchange1(job, notes);
  fromExchange2(job, notes);
  decryptPassword(job, notes);
  fromNebulaSsl(job, notes);
  fromSecurityProtocol(job, notes);
  return job;
}

/**
 * Parses a mapping of the SST generator. A mapping has no top-level `tags` or `edges` until it is translated, so
 * overrides of those keys are applied after the translation.
 */
function parseMapping(
  text: string,
  file: string,
  options: HoconOptions,
  notes: TranslationNotes,
): HoconObject | undefined {
  const { overrides = [] } = options;
  const late = overrides.filter((override) => /^(tags|edges)[.=]/.test(override));
  let job: HoconObject;
  try {
    job = parseHocon(text, file, { ...options, overrides: overrides.filter((override) => !late.includes(override)) });
  } catch (error) {
    // Another dialect may need those overrides, in place of variables that are not set.
    if (error instanceof JobError && late.length > 0) return undefined;
    throw error;
  }
  if (mappedSpaces(job).length === 0) return undefined;
  fromSstGenerator(job, options.env, notes);
  return notes.problems.length > 0 ? job : overrideHocon(job, { ...options, overrides: late });
}
