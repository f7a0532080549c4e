// Avro schemas: https://avro.apache.org/docs/1.12.0/specification/
import { type ColumnType, FatalError, type Json } from '../../api/index.ts';
import { quote } from '../../text/index.ts';

/** The attribute that holds a field's name where Avro forbids it as one. */
export const ORIGINAL_NAME = 'nebula-connect.name';
/** The attribute that marks a schema as ours, with the version of our record format. */
export const FORMAT_VERSION = 'nebula-connect.version';

const MAX_DEPTH = 100;
const MAX_DECIMAL_DIGITS = 1000;

/** The logical type of a number or of bytes. `perSecond` is the number of its units in one second. */
export type Meaning =
  | { readonly kind: 'date' }
  | { readonly kind: 'time' | 'datetime' | 'instant'; readonly perSecond: bigint }
  | Extract<ColumnType, { kind: 'decimal' }>;

export type AvroType =
  | { readonly kind: 'null' | 'boolean' | 'float' | 'double' | 'string' }
  | { readonly kind: 'int' | 'long' | 'bytes'; readonly meaning?: Meaning }
  | { readonly kind: 'fixed'; readonly size: number; readonly meaning?: Meaning }
  | { readonly kind: 'enum'; readonly symbols: readonly string[] }
  | { readonly kind: 'array' | 'map'; readonly item: AvroType }
  | { readonly kind: 'union'; readonly branches: readonly AvroType[] }
  | AvroRecord;

export interface AvroRecord {
  readonly kind: 'record';
  readonly name: string;
  /** Whether nebula-connect wrote this schema. */
  readonly ours: boolean;
  readonly fields: { readonly name: string; readonly type: AvroType }[];
}

const [MILLI, MICRO, NANO] = [1000n, 1_000_000n, 1_000_000_000n];

/** By Avro's `logicalType`, or by the name that Kafka Connect and Debezium give the type. */
export const MEANINGS = new Map<unknown, Meaning>([
  ['date', { kind: 'date' }],
  ['time-millis', { kind: 'time', perSecond: MILLI }],
  ['time-micros', { kind: 'time', perSecond: MICRO }],
  ['timestamp-millis', { kind: 'instant', perSecond: MILLI }],
  ['timestamp-micros', { kind: 'instant', perSecond: MICRO }],
  ['timestamp-nanos', { kind: 'instant', perSecond: NANO }],
  ['local-timestamp-millis', { kind: 'datetime', perSecond: MILLI }],
  ['local-timestamp-micros', { kind: 'datetime', perSecond: MICRO }],
  ['local-timestamp-nanos', { kind: 'datetime', perSecond: NANO }],
  ['org.apache.kafka.connect.data.Date', { kind: 'date' }],
  ['org.apache.kafka.connect.data.Time', { kind: 'time', perSecond: MILLI }],
  ['org.apache.kafka.connect.data.Timestamp', { kind: 'instant', perSecond: MILLI }],
  ['io.debezium.time.Date', { kind: 'date' }],
  ['io.debezium.time.Time', { kind: 'time', perSecond: MILLI }],
  ['io.debezium.time.MicroTime', { kind: 'time', perSecond: MICRO }],
  ['io.debezium.time.NanoTime', { kind: 'time', perSecond: NANO }],
  ['io.debezium.time.Timestamp', { kind: 'datetime', perSecond: MILLI }],
  ['io.debezium.time.MicroTimestamp', { kind: 'datetime', perSecond: MICRO }],
  ['io.debezium.time.NanoTimestamp', { kind: 'datetime', perSecond: NANO }],
]);

type Attributes = Readonly<Record<string, Json | undefined>>;

/**
 * Parses the schema of a file or of a record that is read. Throws a `FatalError` that says what is wrong with it. avsc
 * is not used here, because it drops logical types and refuses names that other writers allow, such as Chinese ones.
 */
export function parseAvroSchema(schema: Json): AvroType {
  const named = new Map<string, AvroType>();
  const invalid = (cause: string): FatalError => new FatalError(`its Avro schema is not valid: ${cause}`);
  const listIn = (node: Attributes, key: string): readonly Json[] => {
    if (!Array.isArray(node[key])) throw invalid(`${key} is not a list`);
    return node[key] as readonly Json[];
  };
  const nameIn = (node: Json | undefined): string => {
    const name = (node as Attributes | null | undefined)?.name;
    if (typeof name !== 'string') throw invalid('a name is missing');
    return name;
  };

  function parse(json: Json | undefined, namespace: string, depth: number): AvroType {
    if (depth > MAX_DEPTH) throw invalid(`it is nested more than ${MAX_DEPTH} deep`);
    if (Array.isArray(json)) {
      return {
        kind: 'union',
        branches: (json as readonly Json[]).map((branch) => parse(branch, namespace, depth + 1)),
      };
    }
    if (typeof json === 'string') return parse({ type: json }, namespace, depth);
    if (typeof json !== 'object' || json === null) throw invalid('a type is missing');
    const node = json as Attributes;
    const kind = node.type;
    if (typeof kind !== 'string') return parse(kind, namespace, depth + 1);
    const fullName = (): string => {
      const space = typeof node.namespace === 'string' ? node.namespace : namespace;
      return nameIn(node).includes('.') || space === '' ? nameIn(node) : `${space}.${nameIn(node)}`;
    };
    const define = <T extends AvroType>(type: T): T => {
      named.set(fullName(), type);
      return type;
    };
    switch (kind) {
      case 'null':
      case 'boolean':
      case 'float':
      case 'double':
      case 'string':
        return { kind };
      case 'int':
      case 'long':
        return { kind, meaning: MEANINGS.get(node['connect.name']) ?? MEANINGS.get(node.logicalType) };
      case 'bytes':
        return { kind, meaning: decimalIn(node) };
      case 'fixed':
        if (!Number.isInteger(node.size) || Number(node.size) < 0) throw invalid('a fixed type has no size');
        return define({ kind, size: Number(node.size), meaning: decimalIn(node) });
      case 'enum':
        return define({ kind, symbols: listIn(node, 'symbols').map((name) => nameIn({ name })) });
      case 'array':
      case 'map':
        return { kind, item: parse(kind === 'array' ? node.items : node.values, namespace, depth + 1) };
      case 'record':
      case 'error': {
        const record = define<AvroRecord>({
          kind: 'record',
          name: fullName(),
          ours: FORMAT_VERSION in node,
          fields: [],
        });
        for (const field of listIn(node, 'fields') as readonly Attributes[]) {
          const name = nameIn(field);
          const original = field[ORIGINAL_NAME];
          const type = parse(field.type, record.name.replace(/\.?[^.]*$/, ''), depth + 1);
          record.fields.push({ name: typeof original === 'string' ? original : name, type });
        }
        return record;
      }
    }
    const known = (kind.includes('.') ? undefined : named.get(`${namespace}.${kind}`)) ?? named.get(kind);
    if (known === undefined) throw invalid(`type ${quote(kind)} is not defined`);
    return known;
  }

  function decimalIn(node: Attributes): Meaning | undefined {
    if (node.logicalType !== 'decimal') return undefined;
    const [precision, scale] = [Number(node.precision ?? MAX_DECIMAL_DIGITS), Number(node.scale ?? 0)];
    if (![precision, scale].every((digits) => Number.isInteger(digits) && Math.abs(digits) <= MAX_DECIMAL_DIGITS)) {
      throw invalid(`a decimal has more than ${MAX_DECIMAL_DIGITS} digits`);
    }
    return { kind: 'decimal', precision, scale };
  }

  return parse(schema, '', 0);
}

/** Databases allow a scale below 0 or above the precision. Avro does not, and a column may be written as Avro again. */
function decimalColumn({ precision, scale }: { precision: number; scale: number }): ColumnType {
  if (scale < 0) return { kind: 'decimal', precision: precision - scale, scale: 0 };
  return { kind: 'decimal', precision: Math.max(precision, scale), scale };
}

/** The type of the column that holds values of an Avro type. */
export function columnTypeOf(type: AvroType, ours: boolean): ColumnType {
  switch (type.kind) {
    case 'boolean':
    case 'float':
    case 'double':
      return { kind: type.kind };
    case 'int':
    case 'long':
    case 'bytes':
    case 'fixed': {
      const { kind, meaning } = type;
      if (meaning !== undefined) return meaning.kind === 'decimal' ? decimalColumn(meaning) : { kind: meaning.kind };
      return { kind: kind === 'int' || kind === 'long' ? kind : 'binary' };
    }
    case 'union': {
      const types = type.branches.filter(({ kind }) => kind !== 'null').map((branch) => columnTypeOf(branch, ours));
      // In our own schemas, a second branch holds the text of a value that the first cannot hold.
      if (types.length === 1 || (ours && types.length === 2)) return types[0];
      return { kind: types.some(({ kind }) => kind === 'binary') ? 'binary' : 'text' };
    }
    default:
      return { kind: 'text' };
  }
}
