// Parses a Protobuf schema from the registry. protobufjs is loaded only when a job reads such a schema.
import { createRequire } from 'node:module';
import type * as Protobuf from 'protobufjs';
import { BadRecordError, messageOf } from '../../api/index.ts';
import { excerpt } from '../../text/index.ts';
import type { TextSchema } from '../schema-store.ts';

/** These types are built into the registry, so a schema imports them without a reference. */
const BUILT_IN = [
  'package confluent.type; message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }',
  'package google.type; message Date { int32 year = 1; int32 month = 2; int32 day = 3; }',
  'package google.type; message TimeOfDay { int32 hours = 1; int32 minutes = 2; int32 seconds = 3; int32 nanos = 4; }',
];
const COMMON = ['any', 'duration', 'empty', 'field_mask', 'struct', 'timestamp', 'wrappers'];
const SCALARS = /^(double|float|bool|string|bytes|[us]?int(32|64)|s?fixed(32|64))$/;

export interface MessageType {
  /** The name with its package, such as `google.protobuf.Timestamp`. */
  readonly name: string;
  /** The fields by their number, in the order of the schema. */
  readonly fields: Map<number, FieldType>;
  /** Whether this type is the key-value pair of a map. */
  readonly isEntry: boolean;
}

export interface FieldType {
  readonly name: string;
  /** A scalar type's name, an enum's names by number, or a message. */
  readonly type: string | ReadonlyMap<number, string> | MessageType;
  readonly repeated: boolean;
  /** Whether the field can be null. Otherwise a missing field has the zero value of its type. */
  readonly optional: boolean;
  readonly oneof?: string;
  /** The default value from a proto2 schema, as JSON. */
  readonly fallback?: string;
}

/**
 * Returns a function that finds a message type by its indexes. The first index is the position among the schema's
 * top-level messages, the next is the position among the messages nested in that one, and so on. Both functions throw a
 * `BadRecordError` on failure.
 */
export function parseProtobufSchema({ text, references }: TextSchema): (indexes: readonly number[]) => MessageType {
  const protobuf = createRequire(import.meta.url)('protobufjs') as typeof Protobuf;
  const root = new protobuf.Root();
  const parse = (source: string, into: Protobuf.Root): Protobuf.Namespace => {
    const name = protobuf.parse(source, into, { keepCase: true }).package;
    return name === undefined ? into : into.define(name);
  };
  const messagesIn = (namespace: Protobuf.Namespace): Protobuf.Type[] =>
    namespace.nestedArray.filter((nested) => nested instanceof protobuf.Type);
  const topLevel = attempt(() => {
    for (const source of references) parse(source, root);
    // A referenced schema may add messages to the same package, so this schema's own messages are listed separately.
    const names = messagesIn(parse(text, new protobuf.Root())).map(({ fullName }) => fullName);
    parse(text, root);
    return names;
  });
  const builtIn = new protobuf.Root();
  for (const source of BUILT_IN) parse(`syntax = "proto3"; ${source}`, builtIn);
  for (const name of COMMON) builtIn.addJSON(protobuf.common.get(`google/protobuf/${name}.proto`)?.nested ?? {});

  for (const own of [root, builtIn]) {
    try {
      // This call determines which fields can be missing. After that it may fail on a type that only the other root
      // has, or that our messages do not use. So the error is ignored, and `typeOf` below looks up the types.
      protobuf.Namespace.prototype.resolveAll.call(own);
    } catch {
      continue;
    }
  }

  const made = new Map<Protobuf.Type, MessageType>();
  const typeOf = (name: string, scope: Protobuf.Type): FieldType['type'] => {
    if (SCALARS.test(name)) return name;
    const kinds = [protobuf.Type, protobuf.Enum];
    const found = scope.lookup(name, kinds) ?? builtIn.lookup(name, kinds);
    if (found instanceof protobuf.Type) return messageOfType(found);
    if (!(found instanceof protobuf.Enum)) throw new Error(`there is no type ${name}`);
    // If several names have the same number, the first name is used.
    return new Map(
      Object.entries(found.values)
        .map(([symbol, number]) => [number, symbol] as const)
        .reverse(),
    );
  };
  const fieldOf = (field: Protobuf.FieldBase, scope: Protobuf.Type): FieldType => {
    const { name, repeated, partOf, options } = field;
    const type = typeOf(field.type, scope);
    if (field instanceof protobuf.MapField) {
      const pair = [field.keyType, type].map(
        (own, at) => [at + 1, { name: at ? 'value' : 'key', type: own, repeated: false, optional: false }] as const,
      );
      return { name, type: { name: '', fields: new Map(pair), isEntry: true }, repeated: true, optional: false };
    }
    const fallback = options?.default === undefined || type === 'bytes' ? undefined : exactJson(options.default);
    return { name, type, repeated, optional: (field as Protobuf.Field).hasPresence, oneof: partOf?.name, fallback };
  };
  const messageOfType = (type: Protobuf.Type): MessageType => {
    let message = made.get(type);
    if (message !== undefined) return message;
    made.set(
      type,
      (message = { name: type.fullName.slice(1), fields: new Map(), isEntry: type.options?.map_entry === true }),
    );
    for (const field of type.fieldsArray) message.fields.set(field.id, fieldOf(field, type));
    return message;
  };
  return ([first, ...rest]) =>
    attempt(() => {
      let type = topLevel[first] === undefined ? undefined : root.lookupType(topLevel[first]);
      for (const index of rest) type = type && messagesIn(type)[index];
      if (type === undefined) throw new Error(`it has no message at the indexes ${[first, ...rest].join(', ')}`);
      try {
        return messageOfType(type);
      } catch (error) {
        // The cached types may be incomplete after the error.
        made.clear();
        throw error;
      }
    });
}

function exactJson(value: unknown): string {
  if (Number.isInteger(value) && !Number.isSafeInteger(value))
    throw new Error('a default is too large to be read exactly');
  return typeof value === 'number' && !Number.isFinite(value) ? `"${value}"` : JSON.stringify(value);
}

function attempt<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw new BadRecordError(
      'unusable schema',
      `its Protobuf schema cannot be used: ${excerpt(messageOf(error))}. Check what wrote it.`,
    );
  }
}
