import { BadRecordError } from '../../api/index.ts';
import { quote } from '../../text/index.ts';
import { type AvroType, MEANINGS } from '../../formats/avro/types.ts';
import { MAX_SCALE } from './encodings.ts';

const DECIMAL = 'org.apache.kafka.connect.data.Decimal';

interface ConnectSchema {
  readonly type?: unknown;
  readonly name?: unknown;
  readonly field?: unknown;
  readonly fields?: unknown;
  readonly parameters?: Readonly<Record<string, unknown>> | null;
}

/**
 * Converts the `schema` of Connect's JSON envelope to the equivalent Avro type. Arrays and maps stay JSON text, so they
 * are strings here. The JSON scanner has already limited the depth of the schema.
 */
export function connectType(json: unknown): AvroType {
  const { type, name, fields, parameters } = (json ?? {}) as ConnectSchema;
  switch (type) {
    case 'boolean':
    case 'float':
    case 'double':
    case 'string':
      return { kind: type };
    case 'array':
    case 'map':
      return { kind: 'string' };
    case 'int8':
    case 'int16':
    case 'int32':
    case 'int64':
      return { kind: type === 'int64' ? 'long' : 'int', meaning: MEANINGS.get(name) };
    case 'bytes': {
      if (name !== DECIMAL) return { kind: 'bytes' };
      const scale = Number(parameters?.scale ?? NaN);
      if (!Number.isInteger(scale) || Math.abs(scale) > MAX_SCALE) throw unusable('a decimal has no usable scale');
      const precision = Number(parameters?.['connect.decimal.precision']) || MAX_SCALE;
      return { kind: 'bytes', meaning: { kind: 'decimal', precision, scale } };
    }
    case 'struct': {
      if (!Array.isArray(fields)) throw unusable('a struct has no fields');
      const members = (fields as (ConnectSchema | null)[]).map((member) => {
        if (typeof member?.field !== 'string') throw unusable('a field has no name');
        return { name: member.field, type: connectType(member) };
      });
      return { kind: 'record', name: typeof name === 'string' ? name : '', ours: false, fields: members };
    }
  }
  throw unusable(typeof type === 'string' ? `there is no type ${quote(type)}` : 'a type is missing');
}

function unusable(cause: string): BadRecordError {
  return new BadRecordError('unusable schema', `its Connect schema is not valid: ${cause}. Check what wrote it.`);
}
