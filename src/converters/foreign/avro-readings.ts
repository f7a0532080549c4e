import { BadRecordError } from '../../api/index.ts';
import { AvroDecoder, locate, recordIn } from '../../formats/avro/decoder.ts';
import { AvroInput, damagedAvro } from '../../formats/avro/input.ts';
import type { AvroRecord, AvroType } from '../../formats/avro/types.ts';
import { conversionOf, convertedRow, VARIABLE_DECIMAL } from './encodings.ts';
import { MONGODB, notOfATable } from './json-messages.ts';
import type { JsonRows } from './json-rows.ts';
import {
  type FieldsInRecords,
  type Message,
  type Reading as MessageReading,
  type Row,
  selected,
  type Selection,
  Stage,
} from './message.ts';

/** An Avro record with no fields takes no bytes, so the byte size of a list does not limit its number of items. */
const MAX_ITEMS = 1_000_000;

const NOT_A_ROW: Message = { kind: 'scalar', cell: Buffer.alloc(0) };

/** Reads the value at the input's position, and moves the position past that value. */
type Reading<T> = (input: AvroInput) => T;

/** Reads Avro: a plain record, a Debezium change event or a list of them. */
export class AvroReadings {
  readonly #selection: Selection;
  readonly #fieldsSeen: FieldsInRecords;
  readonly #documents: JsonRows;
  readonly #input = new AvroInput();
  readonly #stages = [new Stage(), new Stage(), new Stage()];

  constructor(selection: Selection, fieldsSeen: FieldsInRecords, documents: JsonRows) {
    this.#selection = selection;
    this.#fieldsSeen = fieldsSeen;
    this.#documents = documents;
  }

  of(type: AvroType): MessageReading {
    const read = this.#message(type);
    return (bytes, start, end) => {
      this.#input.reset(bytes, start, end);
      const message = read(this.#input);
      if (this.#input.at !== end) throw damagedAvro('bytes are left over');
      return message;
    };
  }

  #message(type: AvroType): Reading<Message> {
    switch (type.kind) {
      case 'union': {
        const branches = type.branches.map((branch) => this.#message(branch));
        return (input) => branches[input.index(branches.length)](input);
      }
      case 'record': {
        if (isEvent(type)) return this.#event(type);
        const read = this.#row(type);
        return (input) => ({ kind: 'row', row: read(input) });
      }
      case 'array': {
        const read = this.#message(type.item);
        return (input) => {
          const items: Message[] = [];
          input.items(() => {
            if (items.push(read(input)) > MAX_ITEMS) throw damagedAvro(`it holds more than ${MAX_ITEMS} items`);
          });
          // A null item in a list is not a tombstone.
          return { kind: 'list', items: items.map((item) => () => (item.kind === 'null' ? NOT_A_ROW : item)) };
        };
      }
      case 'null':
        return () => ({ kind: 'null' });
      case 'string':
        return (input) => ({ kind: 'scalar', cell: input.bytes.subarray(input.span(), input.at) });
      case 'int':
      case 'long':
        return (input) => ({ kind: 'scalar', cell: Buffer.from(input.scalarText(type)) });
      default:
        return () => {
          throw new BadRecordError('not a row', `it is an Avro ${type.kind}, not a record. Check what wrote it.`);
        };
    }
  }

  #row(type: AvroRecord): Reading<Row> {
    const fields = type.fields.map(({ name }) => name);
    const decoder = new AvroDecoder(type, selected(this.#selection, fields), 'its schema');
    const { schema } = decoder;
    this.#fieldsSeen.add([...fields, ...schema.map(({ name }) => name)]);
    // The decoder returns a nested record as JSON. For a variable-scale decimal that is the same text as in Connect's
    // JSON, so the same conversion applies.
    const conversions = schema.map(({ name }) => {
      const nested = recordIn(locate(type, name, 'its schema')?.type ?? type);
      return nested?.name === VARIABLE_DECIMAL ? conversionOf(nested) : undefined;
    });
    const converts = conversions.some(Boolean);
    return (input) => {
      const row = this.#stages[0].add(schema, (builder) => {
        input.at = decoder.decode(input.bytes, input.at, input.end, builder);
        builder.endRow();
      });
      return converts ? convertedRow(row, schema, conversions, () => false, this.#stages[1]) : row;
    };
  }

  #event(type: AvroRecord): Reading<Message> {
    const readings = new Map<AvroRecord, Reading<Row>>();
    const image = (own: AvroType): Reading<Row | undefined> => {
      if (own.kind === 'null') return () => undefined;
      if (own.kind === 'union') {
        const branches = own.branches.map(image);
        return (input) => branches[input.index(branches.length)](input);
      }
      if (own.kind === 'string') {
        return (input) => this.#documents.readDocument(JSON.parse(input.json(own)) as string);
      }
      if (own.kind !== 'record') {
        return () => {
          throw notOfATable();
        };
      }
      if (!readings.has(own)) readings.set(own, this.#row(own));
      return readings.get(own) as Reading<Row>;
    };
    const images = type.fields.map(({ name, type: own }) =>
      name === 'before' || name === 'after' ? image(own) : undefined,
    );
    const connector = new AvroDecoder(type, ['source.connector'], 'its schema');
    return (input) => {
      const { bytes, at: start, end } = input;
      const rows: Partial<Record<string, Row>> = {};
      let operation = '';
      for (const [index, field] of type.fields.entries()) {
        const read = images[index];
        if (read !== undefined) rows[field.name] = read(input);
        else if (field.name === 'op') operation = String(JSON.parse(input.json(field.type)));
        else input.skip(field.type);
      }
      const nameOfConnector = (): string | undefined => {
        if (connector.schema.length === 0) return undefined;
        const found = this.#stages[2].add(connector.schema, (builder) => {
          connector.decode(bytes, start, end, builder);
          builder.endRow();
        });
        return found.rows.text(found.row, 0) ?? undefined;
      };
      return {
        kind: 'event',
        op: operation,
        before: rows.before,
        after: rows.after,
        typed: true,
        isDocument: readings.size === 0 && nameOfConnector() === MONGODB,
        connector: nameOfConnector,
      };
    };
  }
}

function isEvent({ fields }: AvroRecord): boolean {
  const [op, before, after, source] = ['op', 'before', 'after', 'source'].map(
    (wanted) => fields.find(({ name }) => name === wanted)?.type,
  );
  const isText = op?.kind === 'string' || (op?.kind === 'union' && op.branches.some(({ kind }) => kind === 'string'));
  const hasImages = [before, after].every((image) => image !== undefined && recordIn(image) !== undefined);
  return (
    isText && (hasImages || (source && recordIn(source))?.fields.some(({ name }) => name === 'connector') === true)
  );
}
