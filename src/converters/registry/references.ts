import type { Json } from '../../api/index.ts';
import type { AvroType } from '../../formats/avro/types.ts';

const BUNDLE = 'nebula_connect_references';

/** One schema that defines the referenced types, in order, before `schema` uses them. */
export function withReferences(referenced: readonly Json[], schema: Json): Json {
  if (referenced.length === 0) return schema;
  return {
    type: 'record',
    name: BUNDLE,
    fields: [...referenced, schema].map((type, at) => ({ name: `f${at}`, type })),
  };
}

/** The type of the data itself. */
export function withoutReferences(type: AvroType): AvroType {
  return (type.kind === 'record' && type.name === BUNDLE ? type.fields.at(-1)?.type : undefined) ?? type;
}
