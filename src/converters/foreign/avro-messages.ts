import { BadRecordError } from '../../api/index.ts';
import { AvroDecoder, locate, recordIn } from '../../formats/avro-decoder.ts';
import { AvroInput, damagedAvro } from '../../formats/avro-input.ts';
import type { AvroRecord, AvroType } from '../../formats/avro-types.ts';
import { withoutReferences } from '../registry/references.ts';
import type { SchemaStore } from '../schema-store.ts';
import { type WriterSchema, WriterSchemas } from '../writer-schemas.ts';
import { conversionOf, convertedRow, VARIABLE_DECIMAL } from './encodings.ts';
import { notOfATable } from './json-messages.ts';
import { type FieldsMet, type Message, type Row, selected, type Selection, Stage } from './message.ts';

export const NO_REGISTRY = 'no schema registry';

/** Reads what stands at the input's position, and leaves it after that. */
type Reading<T> = (input: AvroInput) => T;

/** Whether the bytes start as the Confluent wire format or Avro's single-object encoding does. */
export function isAvro(bytes: Buffer, start: number, end: number): boolean {
  return end - start >= 5 && (bytes[start] === 0 || (bytes[start] === 0xc3 && bytes[start + 1] === 1));
}

/** Reads Avro: a plain record or a Debezium change event. */
export class AvroMessages {
  readonly #selection: Selection;
  readonly #met: FieldsMet;
  readonly #schemas: WriterSchemas<Reading<Message>>;
  readonly #hasRegistry: boolean;
  readonly #input = new AvroInput();
  readonly #stages = [new Stage(), new Stage(), new Stage()];

  constructor(selection: Selection, stores: readonly SchemaStore[], met: FieldsMet) {
    this.#selection = selection;
    this.#met = met;
    this.#schemas = new WriterSchemas(stores, (type) => this.#message(withoutReferences(type)));
    this.#hasRegistry = stores.some(({ magic }) => magic === 0);
  }

  /** Gives a promise only when it has to look for the schema. */
  read(bytes: Buffer, start: number, end: number, signal: AbortSignal): Message | Promise<Message> {
    const decode = ({ prefix, derived }: WriterSchema<Reading<Message>>): Message => {
      this.#input.reset(bytes, start + prefix.length, end);
      const message = derived(this.#input);
      if (this.#input.at !== end) throw damagedAvro('bytes are left over');
      return message;
    };
    const same = this.#schemas.same(bytes, start, end);
    if (same !== undefined) return decode(same);
    if (bytes[start] === 0 && !this.#hasRegistry) {
      throw new BadRecordError(
        NO_REGISTRY,
        'it starts as Avro in the Confluent wire format does. Set kafka.schemaRegistry.url to read it.',
      );
    }
    return this.#schemas.find(bytes, start, end, signal).then(decode);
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
    this.#met.add([...fields, ...schema.map(({ name }) => name)]);
    // The decoder gives a nested record as JSON, which is how Connect's JSON has a decimal of no fixed scale.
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
