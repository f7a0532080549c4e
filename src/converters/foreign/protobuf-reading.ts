import { BadRecordError } from '../../api/index.ts';
import type { AvroRecord, AvroType } from '../../formats/avro/types.ts';
import { isMessage, ProtobufInput, protobufJson, zigzag } from '../protobuf/decoder.ts';
import { type FieldType, type MessageType, parseProtobufSchema } from '../protobuf/schema.ts';
import type { TextSchema } from '../schema-store.ts';
import type { Encodings } from './encodings.ts';
import type { JsonMessages, Typing } from './json-messages.ts';
import { loose, type Reading } from './message.ts';

const MOST_INDEXES = 32;

/** Reads Protobuf in the Confluent wire format, where the indexes of the message's type come before the message. */
export function protobufReading(schema: TextSchema, json: JsonMessages, encodings: Encodings): Reading {
  const find = parseProtobufSchema(schema);
  const known = new Map<string, { type: MessageType; typing: Typing }>();
  return (bytes, start, end) => {
    const input = new ProtobufInput(bytes.subarray(start, end));
    const count = Number(zigzag(input.varint()));
    if (count < 0 || count > MOST_INDEXES) {
      throw new BadRecordError(
        'damaged Protobuf',
        'it does not say which message of its schema it is. Check what wrote it.',
      );
    }
    const indexes = count === 0 ? [0] : Array.from({ length: count }, () => Number(zigzag(input.varint())));
    let found = known.get(indexes.join());
    if (found === undefined) {
      const type = find(indexes);
      found = { type, typing: { type: recordOf(type, encodings, new Map()), hidesEncodings: true } };
      known.set(indexes.join(), found);
    }
    const text = Buffer.from(protobufJson(found.type, input.take(input.left)));
    return json.readObject(text, 0, text.length, found.typing);
  };
}

/**
 * Builds the type that says which fields of the message's JSON need a conversion: fields of bytes, and the fields that
 * the entry's `encodings` name.
 */
function recordOf(message: MessageType, encodings: Encodings, made: Map<MessageType, AvroRecord>): AvroRecord {
  const typeOf = ({ name, type, repeated }: FieldType): AvroType => {
    if (repeated) return { kind: 'string' };
    const isBytes = type === 'bytes' || (isMessage(type) && type.name === 'google.protobuf.BytesValue');
    if (isMessage(type) && !/^(google|confluent)\./.test(type.name)) return recordOf(type, encodings, made);
    return encodings.get(loose(name)) ?? { kind: isBytes ? 'bytes' : 'string' };
  };
  let record = made.get(message);
  if (record !== undefined) return record;
  made.set(message, (record = { kind: 'record', name: message.name, ours: false, fields: [] }));
  for (const field of message.fields.values()) record.fields.push({ name: field.name, type: typeOf(field) });
  return record;
}
