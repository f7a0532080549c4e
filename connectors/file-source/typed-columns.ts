// Code shared by the formats that store their own schema.
import { type JobError, type Logger, missingColumn, type Schema } from '../../src/api/index.ts';
import { didYouMean, quote } from '../../src/text/index.ts';

/**
 * Returns the previous schema object for as long as the columns stay the same. Caches that are keyed by the schema
 * object then stay valid from file to file.
 */
export function sameSchemaForSameColumns(): (schema: Schema) => Schema {
  let last: Schema = [];
  return (schema) => (JSON.stringify(schema) === JSON.stringify(last) ? last : (last = schema));
}

export function missingField(names: readonly string[], wanted: string, place: string): JobError {
  const remedy = didYouMean(wanted, names).trim() || 'Correct the name in the job.';
  return missingColumn(names, wanted, place, `${remedy} If files may lack it, add ${quote(wanted)} to optionalFields.`);
}

export type CalendarCheck = (place: string, metadata: ReadonlyMap<string, string>) => void;

/** Warns if a file's metadata says that Spark wrote its dates in the Julian calendar. It warns once for all files. */
export function legacyCalendarCheck(log: Logger): CalendarCheck {
  let warned = false;
  return (place, metadata) => {
    const isLegacy =
      metadata.has('org.apache.spark.legacyDateTime') ||
      metadata.has('org.apache.spark.legacyINT96') ||
      /^[12]\./.test(metadata.get('org.apache.spark.version') ?? '');
    if (warned || !isLegacy) return;
    warned = true;
    log.warn(
      `${place} was written in Spark's legacy calendar. Dates before 1582-10-15 and timestamps before 1900 may differ ` +
        "from what Spark shows. If there are any, write the files again with Spark's rebase modes set to CORRECTED.",
    );
  };
}
