// The work that is done once for each schema that we publish, by avsc. The loops for each row are our own code, because
// avsc makes an object for each row, and loses the precision of longs above 2^52.
import { createRequire } from 'node:module';
import type * as Avsc from 'avsc';
import { type Json, JobError, messageOf } from '../../api/index.ts';

let library: typeof Avsc | undefined;

/** Throws a `JobError` if the schema is not valid Avro. Only a process that publishes rows loads the library. */
function typeOf(schema: Json): Avsc.Type {
  library ??= createRequire(import.meta.url)('avsc') as typeof Avsc;
  try {
    return library.Type.forSchema(schema as Avsc.Schema, { wrapUnions: true, omitRecordMethods: true });
  } catch (cause) {
    throw new JobError(
      `These columns do not give a valid Avro schema (${messageOf(cause)}). Rename or leave out that column.`,
      { cause },
    );
  }
}

export function validate(schema: Json): void {
  typeOf(schema);
}

/** The schema's Parsing Canonical Form, from which Avro's fingerprints are computed. */
export function canonicalForm(schema: Json): string {
  return JSON.stringify(typeOf(schema).schema());
}

/** Whether, by Avro's rules of schema resolution, `reader` can read all data that was written with `writer`. */
export function canRead(reader: Json, writer: Json): boolean {
  const [readerType, writerType] = [typeOf(reader), typeOf(writer)];
  try {
    readerType.createResolver(writerType);
    return true;
  } catch {
    return false;
  }
}
