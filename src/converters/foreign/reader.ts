// The records of a topic that another producer writes. docs/topics.md describes them.
import { BadRecordError, type KeyPart, type Logger, perSchema, type Schema } from '../../api/index.ts';
import type { Filter } from '../../filter/index.ts';
import type { KafkaRecord, TopicPartition } from '../../kafka/index.ts';
import type { EntryTransforms } from '../../transforms/index.ts';
import { type Decoded, DecodedBuilder, type Earlier, type RecordReader } from '../record-reader.ts';
import type { SchemaStore } from '../schema-store.ts';
import type { Encodings } from './encodings.ts';
import { type Change, Events, mayPass, passes } from './events.ts';
import { History } from './history.ts';
import { Identity, sameParts } from './identity.ts';
import { Keys, wrongKey } from './keys.ts';
import {
  type ChangeEvent,
  copyCell,
  type FieldsMet,
  loose,
  type Message,
  type Row,
  type Selection,
} from './message.ts';
import { badRecord, Messages } from './messages.ts';
import { Shaping } from './shaping.ts';
import { Undeclared } from './undeclared.ts';

/** How many of the rows before a tombstone are asked whether keys are ids. */
const WITNESSES = 9;

export interface ForeignEntry {
  /** For messages. */
  readonly place: string;
  readonly selection: Selection;
  readonly key: readonly KeyPart[];
  readonly filter: Filter | undefined;
  readonly encodings: Encodings;
  /** `selection`, `key` and `filter` are about the rows that come out of them. */
  readonly transforms?: EntryTransforms;
}

/** What is known while one batch is read. */
interface Batch {
  readonly history: History;
  readonly signal: AbortSignal;
  readonly shaping: Shaping | undefined;
  readonly deletes: Set<KafkaRecord>;
  keysAreIds?: boolean;
}

/** An update that moves a row gives two changes, one after the other: the delete of the old, and the write of the new. */
export class ForeignRecordReader implements RecordReader {
  readonly undeclared: Undeclared;
  readonly #filter: Filter | undefined;
  readonly #identity: Identity;
  readonly #transforms: EntryTransforms | undefined;
  readonly #values: Messages;
  readonly #wholeValues: Messages;
  readonly #keys: Keys;
  readonly #events: Events;
  readonly #writtenOf: (schema: Schema) => { schema: Schema; columns: number[] };

  constructor(
    { place, selection, key, filter, encodings, transforms }: ForeignEntry,
    stores: readonly SchemaStore[],
    log: Logger,
  ) {
    // A transform has to tell a field that a record lacks from one that is NULL.
    const incoming = transforms?.entering.changesFields ? { named: transforms.needs, all: true } : selection;
    const everything = (): Messages => new Messages({ ...incoming, all: true }, encodings, stores);
    this.undeclared = new Undeclared(encodings);
    this.#filter = filter;
    this.#transforms = transforms;
    this.#identity = new Identity(key);
    this.#values = new Messages(incoming, encodings, stores);
    this.#wholeValues = everything();
    this.#keys = new Keys(this.#identity, everything(), encodings);
    this.#events = new Events(this.#identity, filter, place, log);
    // With `fields` left out every column is offered to the sink, but a path that only the filter reads is not a field.
    const keyColumns = this.#identity.columns.map(loose);
    const paths = selection.all
      ? selection.named.filter((name) => name.includes('.') && !keyColumns.includes(loose(name)))
      : [];
    this.#writtenOf = perSchema((schema) => {
      const columns = [...schema.keys()].filter((column) => !paths.includes(schema[column].name));
      return { schema: columns.length === schema.length ? schema : columns.map((column) => schema[column]), columns };
    });
  }

  fieldsMet(): FieldsMet {
    return this.#values.fieldsMet();
  }

  read(records: readonly KafkaRecord[], signal: AbortSignal, earlier?: Earlier): Promise<Decoded> {
    if (this.#transforms !== undefined) throw new RangeError('A reader with transforms is used through readerAt.');
    return this.#read(records, signal, earlier);
  }

  at(place: TopicPartition): RecordReader {
    if (this.#transforms === undefined) return this;
    const shaping = new Shaping(this.#transforms.entering, this.#identity, place);
    return { read: (records, signal, earlier) => this.#read(records, signal, earlier, shaping) };
  }

  async #read(
    records: readonly KafkaRecord[],
    signal: AbortSignal,
    earlier?: Earlier,
    shaping?: Shaping,
  ): Promise<Decoded> {
    const decoded = new DecodedBuilder();
    const batch: Batch = { history: new History(records, earlier), signal, shaping, deletes: new Set() };
    for (const [index, record] of records.entries()) {
      try {
        if (shaping?.drops(record)) {
          decoded.ignored++;
          continue;
        }
        let message = valueOf(this.#values, record, signal);
        if (message instanceof Promise) message = await message;
        let changes = this.#changesOf(shaping?.value(message, record) ?? message, record, index, batch);
        if (changes instanceof Promise) changes = await changes;
        if (changes.length === 0) decoded.ignored++;
        for (const { action, row } of changes) {
          const { schema, columns } = this.#writtenOf(row.rows.schema);
          const builder = decoded.startRow(action, schema);
          for (const column of columns) copyCell(row, column, builder);
          decoded.endRow(record);
        }
      } catch (error) {
        decoded.reject(record, badRecord(error));
      }
    }
    return decoded.build();
  }

  #changesOf(message: Message, record: KafkaRecord, index: number, batch: Batch): Change[] | Promise<Change[]> {
    switch (message.kind) {
      case 'row':
        return passes(this.#filter, message.row) ? [{ action: 'write', row: message.row }] : [];
      case 'event':
        return this.#event(message, record, batch);
      case 'null':
        return this.#tombstone(record, index, batch);
      case 'scalar':
        throw new BadRecordError('not a row', 'it holds a single value, with no fields. Check what wrote it.');
    }
  }

  #event(event: ChangeEvent, record: KafkaRecord, { deletes, signal, shaping }: Batch): Change[] | Promise<Change[]> {
    if (event.op === 'd') deletes.add(record);
    const row = event.after ?? event.before;
    if (!event.typed && row !== undefined) this.undeclared.inspect(row);
    const keyColumns = async (own?: Shaping): Promise<Row | undefined> => {
      const key = await unlessBad(() => this.#keys.read(record, signal, own?.key(record)));
      return key?.kind === 'columns' ? key.row : undefined;
    };
    return this.#events.changesOf(event, {
      key: () => keyColumns(shaping),
      plainKey: () => keyColumns(),
      wholeBefore: async () => {
        const whole = await unlessBad(() => valueOf(this.#wholeValues, record, signal));
        return whole?.kind === 'event' ? whole.before : undefined;
      },
    });
  }

  async #tombstone(record: KafkaRecord, index: number, batch: Batch): Promise<Change[]> {
    const previous = await batch.history.sameKey(index);
    if (previous !== undefined && (await this.#isDeleteEvent(previous, batch))) return [];
    const key = await this.#keys.read(record, batch.signal, batch.shaping?.key(record));
    if (key.kind === 'columns' && !mayPass(this.#filter, key.row)) return [];
    this.#keys.require(key);
    if (key.kind === 'columns') return [{ action: 'delete', row: key.row }];
    batch.keysAreIds ??= await this.#keysAreIds(await batch.history.before(index), batch);
    if (batch.keysAreIds === false) throw wrongKey("the keys of the records before it are not this entry's ids");
    return [{ action: 'tombstone', row: key.row }];
  }

  async #isDeleteEvent(record: KafkaRecord, { deletes, signal }: Batch): Promise<boolean> {
    if (deletes.has(record)) return true;
    const message = await unlessBad(() => valueOf(this.#values, record, signal));
    return message?.kind === 'event' && message.op === 'd';
  }

  /** A topic keyed by user may also feed a tag of cities, where user 5's tombstone must not delete city 5. */
  async #keysAreIds(records: readonly KafkaRecord[], { signal, shaping }: Batch): Promise<boolean | undefined> {
    let [votes, lead] = [0, 0];
    for (const record of records
      .filter(({ valueStart, keyStart }) => valueStart >= 0 && keyStart >= 0)
      .slice(-WITNESSES)) {
      const plain = await unlessBad(() => valueOf(this.#values, record, signal));
      const message = plain && (await unlessBad(() => shaping?.value(plain, record) ?? plain));
      const key = await unlessBad(() => this.#keys.read(record, signal, shaping?.key(record)));
      const row = message?.kind === 'row' ? message.row : message?.kind === 'event' ? message.after : undefined;
      const parts = row && this.#identity.of(row);
      if (parts === undefined || key?.kind !== 'parts') continue;
      votes++;
      lead += sameParts(parts, cellsOf(key.row)) ? 1 : -1;
    }
    return votes === 0 ? undefined : lead > 0;
  }
}

function valueOf(messages: Messages, record: KafkaRecord, signal: AbortSignal): Message | Promise<Message> {
  const { bytes, valueStart, valueEnd } = record;
  return valueStart < 0 ? { kind: 'null' } : messages.read(bytes, valueStart, valueEnd, signal);
}

async function unlessBad<T>(read: () => T | Promise<T>): Promise<T | undefined> {
  try {
    return await read();
  } catch (error) {
    badRecord(error);
    return undefined;
  }
}

function cellsOf({ rows, row }: Row): string[] {
  return rows.schema.map((_, column) => rows.bytes.toString('latin1', rows.start(row, column), rows.end(row, column)));
}
