import { FatalError } from '../../../../src/api/index.ts';
import { quote } from '../../../../src/text/index.ts';

const PLAIN_KINDS = ['bool', 'float', 'double', 'string', 'date', 'time', 'datetime', 'timestamp', 'duration'] as const;

export type Shape = 'point' | 'linestring' | 'polygon';

/** The type of a tag's or an edge's property. `name` is as DESCRIBE prints it. */
export type PropertyType = { readonly name: string } & (
  | { readonly kind: (typeof PLAIN_KINDS)[number] }
  | { readonly kind: 'int'; readonly bits: number }
  | { readonly kind: 'fixed_string'; readonly bytes: number }
  | { readonly kind: 'geography'; readonly shape: Shape | undefined }
);

export type VidType = { kind: 'int64' } | { kind: 'string'; bytes: number };

/** Reads the `Type` column of DESCRIBE TAG or DESCRIBE EDGE. */
export function parsePropertyType(described: string): PropertyType {
  const name = described.toLowerCase();
  const kind = PLAIN_KINDS.find((plain) => plain === name);
  if (kind !== undefined) return { kind, name };
  const integer = /^int(8|16|32|64)$/.exec(name);
  if (integer !== null) return { kind: 'int', name, bits: Number(integer[1]) };
  const bytes = fixedLength(name);
  if (bytes !== undefined) return { kind: 'fixed_string', name, bytes };
  const geography = /^geography(?:\((point|linestring|polygon)\))?$/.exec(name);
  if (geography !== null) return { kind: 'geography', name, shape: geography[1] as Shape | undefined };
  throw new FatalError(
    `NebulaGraph 3.8 has no property type ${quote(described)}, so it cannot be written. Leave that property out of the job.`,
  );
}

/** Reads the `Vid Type` column of DESCRIBE SPACE. */
export function parseVidType(described: string): VidType {
  if (described.toUpperCase() === 'INT64') return { kind: 'int64' };
  const bytes = fixedLength(described);
  if (bytes !== undefined) return { kind: 'string', bytes };
  throw new FatalError(`The space's id type is ${quote(described)}. Use a space with INT64 or FIXED_STRING ids.`);
}

function fixedLength(described: string): number | undefined {
  const match = /^fixed_string\(([1-9]\d{0,4})\)$/i.exec(described);
  return match === null ? undefined : Number(match[1]);
}
