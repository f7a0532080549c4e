import { createHash } from 'node:crypto';
import { type ColumnType, JobError, type Json, type Schema } from '../../api/index.ts';
import { quote } from '../../text/index.ts';
import { canonicalForm, canRead, validate } from './avsc.ts';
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

/** Gives a legal Avro name. It depends only on this column's name, so it stays the same when other columns change. */
function fieldName(name: string): string {
  if (/^[A-Za-z_]\w*$/.test(name)) return name;
  return `${name.replace(/\W+/g, '_').replace(/^(?=\d)/, '_')}_${digest(name, 8)}`;
}

/** A date or a time that its logical type cannot hold exactly, such as one with nanoseconds, uses a second, text branch. */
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

/** Gives the Avro schema of our records for these columns. Throws a `JobError` if two columns have the same name. */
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
  const schema = { type: 'record', name: 'nebula_connect.Row', [FORMAT_VERSION]: RECORD_FORMAT, fields } as const;
  validate(schema);
  return schema;
}

/**
 * The same schema for Avro's single-object encoding, and its fingerprint. A fingerprint ignores logical types, so
 * decimals of two scales would share one: a digest of the whole schema goes into the namespace to keep them apart.
 */
export function fingerprinted(schema: RowSchema): { schema: Json; fingerprint: Buffer } {
  const name = `nebula_connect.s${digest(JSON.stringify(schema), 16)}.Row`;
  const named = { ...schema, name };
  return { schema: named, fingerprint: rabin(Buffer.from(canonicalForm(named))) };
}

/**
 * Gives the columns that a consumer cannot read correctly if it uses the `previous` schema for records of the `next`.
 * A column that was added or removed is no problem, because every field has the default null.
 */
export function incompatibleColumns(previous: RowSchema, next: RowSchema): string[] {
  const before = new Map(previous.fields.map(({ name, type }) => [name, type]));
  // avsc compares only the underlying types. It would read a date as a number, or a decimal at another scale.
  const logicalTypes = (type: Branch[]): string => JSON.stringify(type.filter((branch) => typeof branch !== 'string'));
  return next.fields
    .filter(({ name, type }) => {
      const old = before.get(name);
      return old !== undefined && !(canRead(old, type) && logicalTypes(old) === logicalTypes(type));
    })
    .map((field) => field[ORIGINAL_NAME] ?? field.name);
}

const RABIN_EMPTY = 0xc15d213aa4d7a795n;

/** Avro's CRC-64, least significant byte first. avsc has only the fingerprints that Node's `crypto` can compute. */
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
