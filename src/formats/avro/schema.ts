import { createHash } from 'node:crypto';
import { type ColumnType, JobError, type Json, type Schema } from '../../api/index.ts';
import { quote } from '../../text/index.ts';
import { FORMAT_VERSION, ORIGINAL_NAME } from './types.ts';

export const RECORD_FORMAT = 1;

type Branch = string | { readonly type: string; readonly logicalType: string; precision?: number; scale?: number };

export type RowSchema = {
  readonly type: 'record';
  readonly name: string;
  readonly [FORMAT_VERSION]: number;
  readonly fields: { name: string; type: Branch[]; default: null; [ORIGINAL_NAME]?: string }[];
};

function digest(text: string, length: number): string {
  return createHash('sha256').update(text).digest('hex').slice(0, length);
}

/** A name that depends on this column's own name alone, so that it outlives changes to the others. */
function fieldName(name: string): string {
  if (/^[A-Za-z_]\w*$/.test(name)) return name;
  return `${name.replace(/\W+/g, '_').replace(/^(?=\d)/, '_')}_${digest(name, 8)}`;
}

/** A date or a time that its logical type cannot hold exactly (nanoseconds, say) travels as text, in a second branch. */
function branches(type: ColumnType): Branch[] {
  switch (type.kind) {
    case 'text':
      return ['string'];
    case 'binary':
      return ['bytes'];
    case 'decimal':
      return [{ type: 'bytes', logicalType: 'decimal', precision: type.precision, scale: type.scale }];
    case 'date':
      return [{ type: 'int', logicalType: 'date' }, 'string'];
    case 'time':
      return [{ type: 'long', logicalType: 'time-micros' }, 'string'];
    case 'datetime':
      return [{ type: 'long', logicalType: 'local-timestamp-micros' }, 'string'];
    case 'instant':
      return [{ type: 'long', logicalType: 'timestamp-micros' }, 'string'];
    default:
      return [type.kind];
  }
}

/** The Avro schema of our records for rows of these columns. Throws a `JobError` if two would have one name. */
export function rowSchema(columns: Schema): RowSchema {
  const fields = columns.map(({ name, type }) => ({
    name: fieldName(name),
    type: ['null', ...branches(type)],
    default: null,
    ...(fieldName(name) === name ? {} : { [ORIGINAL_NAME]: name }),
  }));
  const seen = new Set<string>();
  const twice = fields.findIndex(({ name }) => seen.size === seen.add(name).size);
  if (twice >= 0) {
    throw new JobError(`More than one column is named ${quote(columns[twice].name)}. Give them different names.`);
  }
  return { type: 'record', name: 'nebula_connect.Row', [FORMAT_VERSION]: RECORD_FORMAT, fields };
}

/**
 * The same schema for Avro's single-object encoding, and its fingerprint. A fingerprint ignores logical types, so
 * decimals of two scales would share one: a digest of the whole schema goes into the namespace to keep them apart.
 */
export function fingerprinted(schema: RowSchema): { schema: Json; fingerprint: Buffer } {
  const name = `nebula_connect.s${digest(JSON.stringify(schema), 16)}.Row`;
  const fields = schema.fields.map((field) => ({
    name: field.name,
    type: field.type.map((branch) => (typeof branch === 'string' ? branch : branch.type)),
  }));
  const canonicalForm = JSON.stringify({ name, type: 'record', fields });
  return { schema: { ...schema, name }, fingerprint: rabin(Buffer.from(canonicalForm)) };
}

const RABIN_EMPTY = 0xc15d213aa4d7a795n;

/** Avro's CRC-64, least significant byte first. */
export function rabin(bytes: Uint8Array): Buffer {
  let state = RABIN_EMPTY;
  for (const byte of bytes) {
    state ^= BigInt(byte);
    for (let bit = 0; bit < 8; bit++) state = (state >> 1n) ^ (state & 1n ? RABIN_EMPTY : 0n);
  }
  const fingerprint = Buffer.alloc(8);
  fingerprint.writeBigUInt64LE(state);
  return fingerprint;
}
