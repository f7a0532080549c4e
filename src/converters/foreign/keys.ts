import { isUtf8 } from 'node:buffer';
import { BadRecordError, RowBatch, RowBatchBuilder, type Schema, textSchema } from '../../api/index.ts';
import { listed } from '../../text/index.ts';
import { type KafkaRecord, keyOf } from '../../kafka/index.ts';
import { decodeKey } from '../record-key.ts';
import { conversionOf, converted, type Encodings } from './encodings.ts';
import { isFramed } from './framed-messages.ts';
import { Identity } from './identity.ts';
import { WHOLE_KEY } from './key-fields.ts';
import { loose, type Message, type Row } from './message.ts';
import { badRecord, type Messages } from './messages.ts';

/**
 * A record's key. It has either named columns, or the final values of an identity's parts. Parts have no names, so
 * nothing shows which entry's ids they are.
 */
export interface Key {
  readonly kind: 'columns' | 'parts';
  readonly row: Row;
}

/** What an entry's transforms do to one record's key. Its functions throw a `BadRecordError`. */
export interface KeyTransforms {
  /** Whether the transforms change the value of an id. */
  readonly changesIds: boolean;
  /** The name of the first id column in the producer's records, before the transforms. */
  readonly origin: string;
  columns(key: Row): Row;
  single(cell: string | Buffer): string | Buffer | null;
}

export interface KeyContext {
  readonly topic: string;
  readonly transforms?: KeyTransforms;
  /** Whether the record is known to be a MongoDB change event. */
  readonly ofDocument?: boolean;
}

const WHOLE_KEY_SCHEMA = textSchema([WHOLE_KEY]);

export function wrongKey(fault: string): BadRecordError {
  return new BadRecordError(
    'wrong key',
    `it is a delete, but ${fault}, so it does not say what to delete. Publish it again with the entry's id columns as its key.`,
  );
}

/** Reads the keys of another producer's records. */
export class Keys {
  readonly #identity: Identity;
  readonly #messages: Messages;
  readonly #encodings: Encodings;
  readonly #partsSchema: Schema;

  /** `messages` must select every field. */
  constructor(identity: Identity, messages: Messages, encodings: Encodings) {
    this.#identity = identity;
    this.#messages = messages;
    this.#encodings = encodings;
    this.#partsSchema = textSchema(identity.parts.map(({ role }) => role));
  }

  /** Throws a `BadRecordError` if the record has no key that can be read. */
  async read(record: KafkaRecord, { topic, transforms, ofDocument }: KeyContext, signal: AbortSignal): Promise<Key> {
    const key = keyOf(record);
    if (key === null || key.length === 0) throw wrongKey('it has no key');
    if (key[0] === 0x5b) {
      if (transforms?.changesIds)
        throw wrongKey('its key is a list of ids, which the transforms would have to convert');
      const builder = new RowBatchBuilder(this.#partsSchema, key.length);
      decodeKey(key, builder);
      builder.endRow();
      return { kind: 'parts', row: { rows: builder.build(), row: 0 } };
    }
    if (!this.hasFields(record)) return this.#single(this.#bare(key, transforms), transforms);
    const message = await this.#message(key, topic, signal);
    if (message.kind === 'row') {
      const row = this.#documentKey(message.row, ofDocument, transforms) ?? message.row;
      return { kind: 'columns', row: transforms?.columns(row) ?? row };
    }
    if (message.kind === 'scalar') return this.#single(message.cell, transforms);
    throw wrongKey('its key is neither a row nor a value');
  }

  /** Whether the record's key is in a format that can have fields. */
  hasFields({ bytes, keyStart, keyEnd }: KafkaRecord): boolean {
    return keyStart >= 0 && keyStart < keyEnd && (bytes[keyStart] === 0x7b || isFramed(bytes, keyStart, keyEnd));
  }

  /**
   * Returns the key's fields as the producer wrote them. A key that is a single value becomes the field `_key`. Throws
   * the same errors as `read`.
   */
  async fieldsOf(record: KafkaRecord, topic: string, signal: AbortSignal): Promise<Row | undefined> {
    const key = keyOf(record);
    if (key === null || key.length === 0) return undefined;
    const message = this.hasFields(record) ? await this.#message(key, topic, signal) : undefined;
    if (message !== undefined && message.kind !== 'scalar') return message.kind === 'row' ? message.row : undefined;
    return { rows: RowBatch.of(WHOLE_KEY_SCHEMA, [[message?.cell ?? this.#bare(key)]]), row: 0 };
  }

  /** Throws a `BadRecordError` unless the key has all of the id columns. */
  require({ kind, row }: Key): void {
    const missing = kind === 'columns' ? this.#identity.missingFrom(row.rows.schema) : [];
    if (missing.length > 0) throw wrongKey(`its key has no ${listed(missing)}`);
  }

  /** Debezium keys a MongoDB document by one field `id`, which holds the Extended JSON of the document's `_id`. */
  #documentKey({ rows, row }: Row, isCertain = false, transforms?: KeyTransforms): Row | undefined {
    const names = [transforms?.origin ?? '', ...this.#identity.columns];
    if (!isCertain && !names.some((name) => /^_id(\.|$)/.test(name))) return undefined;
    const text = rows.schema.length === 1 && rows.schema[0].name === 'id' ? rows.text(row, 0) : null;
    if (text === null) return undefined;
    if (/^["{]/.test(text)) return this.#messages.readDocument(`{"_id":${text}}`);
    // In a flattened event, the field holds the plain hexadecimal text of an ObjectId.
    return isCertain || /^[\da-f]{24}$/.test(text)
      ? this.#messages.readDocument(JSON.stringify({ _id: text }))
      : undefined;
  }

  async #message(key: Buffer, topic: string, signal: AbortSignal): Promise<Message> {
    try {
      return await this.#messages.read(key, 0, key.length, `${topic}-key`, signal);
    } catch (error) {
      const { reason, message } = badRecord(error);
      throw new BadRecordError(reason, `it is a delete, and its key cannot be read: ${message}`);
    }
  }

  #bare(key: Buffer, transforms?: KeyTransforms): string | Buffer {
    if (!isUtf8(key) || key.some((byte) => byte < 0x09 || (byte > 0x0d && byte < 0x20))) {
      throw wrongKey('its key is neither text, nor JSON, nor Avro');
    }
    let text = key.toString();
    const quoted = text.startsWith('"');
    try {
      if (quoted) text = JSON.parse(text) as string;
    } catch {
      throw wrongKey('its key is not valid JSON');
    }
    if (!text.isWellFormed()) throw wrongKey('its key holds half of a character');
    const column = transforms?.origin ?? this.#identity.columns[0];
    const declared = this.#identity.columns.length === 1 ? this.#encodings.get(loose(column)) : undefined;
    const conversion = declared && conversionOf(declared);
    return conversion ? converted(conversion, column, text, quoted) : text;
  }

  /** Makes the key of an identity that has one part. `cell` is the value before it is trimmed and given its prefix. */
  #single(cell: string | Buffer, transforms?: KeyTransforms): Key {
    const { parts } = this.#identity;
    if (parts.length > 1) throw wrongKey(`its key is one value where the entry has ${parts.length}`);
    const schema = this.#partsSchema;
    const finished = new Identity([{ ...parts[0], columns: [schema[0].name] }]).of({
      rows: RowBatch.of(schema, [[transforms ? transforms.single(cell) : cell]]),
      row: 0,
    });
    if (finished === undefined) throw wrongKey('its key is blank');
    return { kind: 'parts', row: { rows: RowBatch.of(schema, [[Buffer.from(finished[0], 'latin1')]]), row: 0 } };
  }
}
