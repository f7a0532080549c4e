// Reads the records of a topic that another producer writes. docs/how-to/topics.md describes them.
import { BadRecordError, type KeyPart, type Logger, perSchema, type Schema, warnOnce } from '../../api/index.ts';
import { listed } from '../../text/index.ts';
import type { Filter } from '../../filter/index.ts';
import type { KafkaRecord, TopicPartition } from '../../kafka/index.ts';
import type { EntryTransforms } from '../../transforms/index.ts';
import { type Decoded, DecodedBuilder, type Earlier, type RecordReader } from '../record-reader.ts';
import type { SchemaStore } from '../schema-store.ts';
import type { Encodings } from './encodings.ts';
import { type Change, Events, mayPass, passes } from './events.ts';
import { DELETED, Flattened, MARKS } from './flattened.ts';
import { History } from './history.ts';
import { Identity, sameParts } from './identity.ts';
import { KeyFields } from './key-fields.ts';
import { type Key, Keys, wrongKey } from './keys.ts';
import {
  type ChangeEvent,
  copyCell,
  type FieldsInRecords,
  loose,
  type Message,
  type Row,
  type Selection,
} from './message.ts';
import { badRecord, Messages, unlessBad } from './messages.ts';
import { requireAvailable } from './placeholders.ts';
import { RecordTransforms } from './record-transforms.ts';
import { Undeclared } from './undeclared.ts';

/** How many records before a tombstone are sampled to check that the topic's keys are the entry's ids. */
const KEY_SAMPLE_SIZE = 9;

export interface ForeignEntry {
  /** Names the entry in log and error messages. */
  readonly place: string;
  readonly selection: Selection;
  /** The columns that `fields` names. */
  readonly written: readonly string[];
  readonly key: readonly KeyPart[];
  readonly filter: Filter | undefined;
  readonly encodings: Encodings;
  /** `selection`, `written`, `key` and `filter` refer to the rows after these transforms. */
  readonly transforms?: EntryTransforms;
  /** Whether the entry has an `operation` column, which can turn a row into a delete. */
  readonly hasOperations?: boolean;
}

/** The state that is kept while one batch is read. */
interface Batch {
  readonly topic: string;
  readonly partition: number;
  readonly valueSubject: string;
  readonly history: History;
  readonly signal: AbortSignal;
  readonly recordTransforms: RecordTransforms | undefined;
  readonly deletes: Set<KafkaRecord>;
  keysAreIds?: boolean;
  /** Whether the key of a change has been compared with the entry's ids, or does not need to be. */
  isKeyChecked?: boolean;
}

/**
 * Turns the records of another producer into changes for one entry. One record can give several consecutive changes:
 * the rows of a list, or the delete and the write of an update that changes a row's ids.
 *
 * The sink, or the check before a run, creates the reader. The caller gets a reader for each partition from `readerAt`,
 * and calls its `read` for each batch; `read` on this class throws. A bad record is returned as unreadable, and any
 * other error fails the whole call. The reader keeps only caches and what it has seen of the fields, so it needs no
 * closing.
 */
export class ForeignRecordReader implements RecordReader {
  readonly undeclared: Undeclared;
  readonly #entry: ForeignEntry;
  readonly #log: Logger;
  readonly #identity: Identity;
  readonly #values: Messages;
  readonly #wholeValues: Messages;
  readonly #keys: Keys;
  readonly #keyFields: KeyFields;
  /**
   * This is `undefined` if the entry stores the `__deleted` field, because such an entry keeps deleted rows on purpose.
   */
  readonly #flattened: Flattened | undefined;
  readonly #events: Events;
  readonly #writtenOf: (schema: Schema) => { schema: Schema; columns: number[] };

  constructor(entry: ForeignEntry, stores: readonly SchemaStore[], log: Logger) {
    const { place, selection, written, key, filter, encodings, transforms } = entry;
    // A transform must be able to distinguish a missing field from a NULL field, so all fields are read.
    const incoming = transforms?.entering.changesFields ? { named: transforms.needs, all: true } : selection;
    const marks = MARKS.filter((mark) => !incoming.named.some((name) => loose(name) === mark));
    const everything = (): Messages => new Messages({ ...incoming, all: true }, encodings, stores);
    this.undeclared = new Undeclared(encodings);
    this.#entry = entry;
    this.#log = log;
    this.#identity = new Identity(key);
    this.#values = new Messages({ ...incoming, named: [...incoming.named, ...marks] }, encodings, stores);
    this.#wholeValues = everything();
    this.#keys = new Keys(this.#identity, everything(), encodings);
    this.#keyFields = new KeyFields({ named: incoming.named, all: selection.all }, this.#values.fieldsSeen());
    this.#flattened = written.some((name) => loose(name) === DELETED) ? undefined : new Flattened();
    this.#events = new Events(this.#identity, filter, place, log);
    for (const { caveat } of transforms?.entering.transforms ?? []) if (caveat) warnOnce(log, `${place}: ${caveat}`);
    // Without `fields`, every column is passed to the sink, except for a nested path that only the filter reads.
    const keyColumns = this.#identity.columns.map(loose);
    const unwritten = selection.all
      ? selection.named.filter((name) => name.includes('.') && !keyColumns.includes(loose(name)))
      : marks.filter((mark) => !selection.named.includes(mark));
    this.#writtenOf = perSchema((schema) => {
      const columns = [...schema.keys()].filter((column) => !unwritten.includes(schema[column].name));
      return { schema: columns.length === schema.length ? schema : columns.map((column) => schema[column]), columns };
    });
  }

  fieldsSeen(): FieldsInRecords {
    return this.#values.fieldsSeen();
  }

  read(): never {
    throw new RangeError("A reader of another producer's records is used through readerAt.");
  }

  at(place: TopicPartition): RecordReader {
    const { transforms } = this.#entry;
    const recordTransforms = transforms && new RecordTransforms(transforms.entering, this.#identity, place);
    const [topic, valueSubject] = [place.topic, `${place.topic}-value`];
    return {
      read: (records: readonly KafkaRecord[], signal: AbortSignal, earlier?: Earlier) => {
        const history = new History(records, earlier);
        const { partition } = place;
        return this.#read(records, {
          topic,
          partition,
          valueSubject,
          history,
          signal,
          recordTransforms,
          deletes: new Set(),
        });
      },
    };
  }

  async #read(records: readonly KafkaRecord[], batch: Batch): Promise<Decoded> {
    const decoded = new DecodedBuilder();
    const add = (changes: readonly Change[], record: KafkaRecord): void => {
      if (changes.length === 0) decoded.ignored++;
      for (const { action, row } of changes) {
        const { schema, columns } = this.#writtenOf(row.rows.schema);
        const builder = decoded.startRow(action, schema);
        for (const column of columns) copyCell(row, column, builder);
        decoded.endRow(record);
      }
    };
    for (const [index, record] of records.entries()) {
      try {
        if (batch.recordTransforms?.drops(record)) {
          decoded.ignored++;
          continue;
        }
        let message = valueOf(this.#values, record, batch);
        if (message instanceof Promise) message = await message;
        if (message.kind === 'list') {
          await eachItem(message.items, async (item) => add(await this.#changesOf(item, record, index, batch), record));
          if (message.items.length === 0) decoded.ignored++;
          continue;
        }
        const changes = this.#changesOf(message, record, index, batch);
        add(changes instanceof Promise ? await changes : changes, record);
      } catch (error) {
        decoded.reject(record, badRecord(error));
      }
    }
    return decoded.build();
  }

  #changesOf(plain: Message, record: KafkaRecord, index: number, batch: Batch): Change[] | Promise<Change[]> {
    const finish = (whole: Message): Change[] | Promise<Change[]> => {
      const message = batch.recordTransforms?.value(whole, record) ?? whole;
      switch (message.kind) {
        case 'row':
          if (!passes(this.#entry.filter, message.row)) return [];
          requireAvailable(message.row);
          // Many producers of such rows set no key, which does no harm in a topic with one partition.
          if (this.#entry.hasOperations && batch.partition > 0 && !batch.isKeyChecked) {
            return this.#checkKey(message.row, record, batch).then(() => [{ action: 'write', row: message.row }]);
          }
          return [{ action: 'write', row: message.row }];
        case 'event':
          return batch.isKeyChecked
            ? this.#event(message, record, batch)
            : this.#checkKey(message.after ?? message.before, record, batch, message).then(() =>
                this.#event(message, record, batch),
              );
        case 'null':
          return this.#tombstone(record, index, batch);
        default:
          throw new BadRecordError('not a row', 'it holds a single value, with no fields. Check what wrote it.');
      }
    };
    const completed = this.#completed(plain, record, batch);
    return completed instanceof Promise ? completed.then(finish) : finish(completed);
  }

  /** Converts a flattened row to a change event, and adds the fields that only the record's key has. */
  #completed(plain: Message, record: KafkaRecord, { topic, signal }: Batch): Message | Promise<Message> {
    const message = this.#flattened?.asEvent(plain) ?? plain;
    const row = message.kind === 'row' ? message.row : message.kind === 'event' && (message.after ?? message.before);
    if (!row || record.keyStart < 0) return message;
    // A change event has all the columns that its key has, unless they are left out on purpose.
    const wantsAll = this.#entry.selection.all && message.kind === 'row' && this.#keys.hasFields(record);
    if (!wantsAll && !this.#keyFields.isLacking(row)) return message;
    return unlessBad(() => this.#keys.fieldsOf(record, topic, signal)).then((key): Message => {
      if (key === undefined) return message;
      const merged = (own: Row | undefined): Row | undefined => own && this.#keyFields.merge(own, key);
      if (message.kind !== 'event') return { kind: 'row', row: this.#keyFields.merge(row, key) };
      return { ...message, before: merged(message.before), after: merged(message.after) };
    });
  }

  /**
   * Warns if the entry's ids do not determine the record's key. Kafka keeps order only among records with the same key,
   * so the changes of one tag or edge could then be applied out of order.
   */
  async #checkKey(row: Row | undefined, record: KafkaRecord, batch: Batch, event?: ChangeEvent): Promise<void> {
    const key = await unlessBad(() => this.#keyOf(record, batch, batch.recordTransforms, event));
    const ids = row && this.#identity.of(row);
    if (ids !== undefined) {
      batch.isKeyChecked = true;
      const isIds =
        key?.kind === 'columns'
          ? this.#identity.includes(key.row.rows.schema)
          : sameParts(ids, key && cellsOf(key.row));
      if (!isIds) warnOnce(this.#log, unorderedKeys(this.#entry.place, batch.topic, key, this.#identity.columns));
    }
  }

  #event(event: ChangeEvent, record: KafkaRecord, batch: Batch): Change[] | Promise<Change[]> {
    if (event.op === 'd') batch.deletes.add(record);
    const row = event.after ?? event.before;
    if (!event.typed && row !== undefined) this.undeclared.inspect(row);
    const keyColumns = async (recordTransforms?: RecordTransforms): Promise<Row | undefined> => {
      const key = await unlessBad(() => this.#keyOf(record, batch, recordTransforms, event));
      return key?.kind === 'columns' ? key.row : undefined;
    };
    return this.#events.changesOf(event, {
      key: () => keyColumns(batch.recordTransforms),
      plainKey: () => keyColumns(),
      wholeBefore: async () => {
        const whole = await unlessBad(() => valueOf(this.#wholeValues, record, batch));
        return whole?.kind === 'event' ? whole.before : whole?.kind === 'row' ? whole.row : undefined;
      },
    });
  }

  #keyOf(
    record: KafkaRecord,
    { topic, signal }: Batch,
    recordTransforms: RecordTransforms | undefined,
    event?: ChangeEvent,
  ): Promise<Key> {
    return this.#keys.read(
      record,
      { topic, transforms: recordTransforms?.key(record), ofDocument: event?.isDocument },
      signal,
    );
  }

  async #tombstone(record: KafkaRecord, index: number, batch: Batch): Promise<Change[]> {
    const previous = await batch.history.sameKey(index);
    if (previous !== undefined && (await this.#isDeleteEvent(previous, batch))) return [];
    const key = await this.#keyOf(record, batch, batch.recordTransforms);
    if (key.kind === 'columns' && !mayPass(this.#entry.filter, key.row)) return [];
    this.#keys.require(key);
    if (key.kind === 'columns') return [{ action: 'delete', row: key.row }];
    batch.keysAreIds ??= await this.#keysAreIds(await batch.history.before(index), batch);
    if (batch.keysAreIds === false) throw wrongKey("the keys of the records before it are not this entry's ids");
    return [{ action: 'tombstone', row: key.row }];
  }

  async #isDeleteEvent(record: KafkaRecord, batch: Batch): Promise<boolean> {
    if (batch.deletes.has(record)) return true;
    const plain = await unlessBad(() => valueOf(this.#values, record, batch));
    const message = plain && (this.#flattened?.asEvent(plain) ?? plain);
    return message?.kind === 'event' && message.op === 'd';
  }

  /**
   * Whether most recent records have the entry's ids as their key. For example, a topic that is keyed by user may also
   * fill a tag of cities, and the tombstone of user 5 must not delete city 5.
   */
  async #keysAreIds(records: readonly KafkaRecord[], batch: Batch): Promise<boolean | undefined> {
    let [votes, lead] = [0, 0];
    for (const record of records
      .filter(({ valueStart, keyStart }) => valueStart >= 0 && keyStart >= 0)
      .slice(-KEY_SAMPLE_SIZE)) {
      const message = await unlessBad(async () => {
        const value = await valueOf(this.#values, record, batch);
        const plain = value.kind === 'list' ? (value.items.at(0)?.() ?? value) : value;
        return batch.recordTransforms?.value(plain, record) ?? plain;
      });
      const key = await unlessBad(() => this.#keyOf(record, batch, batch.recordTransforms));
      const row = message?.kind === 'row' ? message.row : message?.kind === 'event' ? message.after : undefined;
      const parts = row && this.#identity.of(row);
      if (parts === undefined || key?.kind !== 'parts') continue;
      votes++;
      lead += sameParts(parts, cellsOf(key.row)) ? 1 : -1;
    }
    return votes === 0 ? undefined : lead > 0;
  }
}

function valueOf(messages: Messages, record: KafkaRecord, { valueSubject, signal }: Batch): Message | Promise<Message> {
  const { bytes, valueStart, valueEnd } = record;
  return valueStart < 0 ? { kind: 'null' } : messages.read(bytes, valueStart, valueEnd, valueSubject, signal);
}

/** A bad item does not block the other items. At the end, this function throws the first error for the whole record. */
async function eachItem(items: readonly (() => Message)[], take: (item: Message) => Promise<void>): Promise<void> {
  let first: { error: BadRecordError; number: number } | undefined;
  let faults = 0;
  for (const [index, item] of items.entries()) {
    try {
      await take(item());
    } catch (thrown) {
      const error = badRecord(thrown);
      first ??= { error, number: index + 1 };
      faults++;
    }
  }
  if (first === undefined) return;
  const { reason, message, column, value } = first.error;
  const which =
    faults > 1
      ? `item ${first.number} of its list, the first of ${faults} bad ones`
      : `item ${first.number} of its list`;
  throw new BadRecordError(reason, `${which}: ${message}`, { column, value });
}

function unorderedKeys(place: string, topic: string, key: Key | undefined, ids: readonly string[]): string {
  const keyed =
    key?.kind === 'columns' ? `by ${listed(key.row.rows.schema.map(({ name }) => name))}, not by` : 'otherwise than by';
  return (
    `${place}: the change events of topic ${topic} are keyed ${keyed} the entry's ids. A delete and a later insert of ` +
    `the same ids may then be applied in the wrong order. In Debezium, set message.key.columns to TABLE:${ids.join()}.`
  );
}

function cellsOf({ rows, row }: Row): string[] {
  return rows.schema.map((_, column) => rows.bytes.toString('latin1', rows.start(row, column), rows.end(row, column)));
}
