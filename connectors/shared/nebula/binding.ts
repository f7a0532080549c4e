import {
  BadRecordError,
  type Changes,
  columnField,
  columnIn,
  findColumn,
  isStoredKey,
  JobError,
  keyPartReader,
  type Logger,
  Problems,
  type RowBatch,
  type Schema,
  soleColumn,
} from '../../../src/api/index.ts';
import { ByteWriter } from '../../../src/bytes/index.ts';
import { didYouMean, listed, quote } from '../../../src/text/index.ts';
import type { Description, Property } from './catalog.ts';
import {
  type GraphEntry,
  type GraphField,
  type GraphKeyPart,
  type GraphMapping,
  isExcluded,
  withDefault,
} from './mapping.ts';
import { NumberColumns } from './number-columns.ts';
import {
  bindProperty,
  type BoundProperty,
  defaultLiteral,
  lacksValue,
  type PropertyContext,
} from './property-writer.ts';
import { rowProgram, type RowWriter, type Step } from './row-program.ts';
import { quickKey, rankWriter, vidWriter } from './values/index.ts';

export type { BoundProperty, RowWriter };

/** Returns the variant of `T` that applies to a row. */
export type ByRow<T> = (rows: RowBatch, row: number) => T;

/** With fewer hexadecimal digits, a digest would be more likely than `hash()` to give two ids the same value. */
const SHORTEST_DIGEST = 16;
/** How many different sets of properties are cached for the rows of one schema. */
const MAX_VARIANTS = 256;
const SILENT: Logger = { info: () => undefined, warn: () => undefined };
const KEY_SEPARATORS = ['', '->', '@'];

/** An entry's mapping, validated against the schema of its tag or edge on the server. */
export class Binding {
  readonly entry: GraphEntry;
  readonly mapping: GraphMapping;
  readonly description: Description;
  readonly #scratch = new ByteWriter();
  readonly #context: PropertyContext;

  /** Throws `Problems` with every mismatch between the mapping and the schema. */
  constructor(entry: GraphEntry, mapping: GraphMapping, description: Description, log = SILENT) {
    this.entry = entry;
    this.mapping = mapping;
    this.description = description;
    const { serverOffsetSeconds } = description;
    this.#context = {
      owner: entry.name,
      settings: entry.settings,
      serverOffsetSeconds,
      numbers: new NumberColumns(entry, log),
    };
    const problems = [
      ...this.#idProblems(),
      ...this.#defaultProblems(),
      ...(mapping.fields === 'all' ? [] : this.problemsWith(mapping.fields)),
    ];
    if (problems.length > 0) throw new Problems(problems);
  }

  /**
   * Returns the fields that rows of this schema supply. `unmatched` names the listed fields that have no column or, if
   * the entry lists no fields, the columns that match no property.
   */
  fieldsIn(schema: Schema): { fields: GraphField[]; unmatched: string[] } {
    const columns = schema.map(({ name }) => name);
    const { settings } = this.entry;
    // An update leaves a property alone if the record has no such field.
    const isFilled = (property: string): boolean =>
      settings.writeMode.startsWith('insert') && settings.defaults?.has(property) === true;
    if (this.mapping.fields !== 'all') {
      const isPresent = (field: GraphField): boolean =>
        isFilled(field.property) || field.columns.some((column) => columnIn(schema, column) >= 0);
      const unmatched = this.mapping.fields.filter((field) => !isPresent(field)).map(({ name }) => name);
      return { fields: this.mapping.fields.filter(isPresent), unmatched };
    }
    const fields = this.description.properties.flatMap(({ name }) => {
      const index = findColumn(columns, name, this.entry.place);
      if (index >= 0 && !isExcluded(this.entry, columns[index]))
        return withDefault(settings, columnField(columns[index]), name);
      return isFilled(name) ? withDefault(settings, { name, columns: [], separator: '' }, name) : [];
    });
    const used = [...fields, ...this.mapping.key]
      .flatMap((field) => field.columns)
      .concat(this.mapping.others ?? [])
      .map((name) => columnIn(schema, name));
    return {
      fields,
      unmatched: columns.filter((name, index) => !used.includes(index) && !isExcluded(this.entry, name)),
    };
  }

  problemsWith(fields: readonly GraphField[]): JobError[] {
    const { place, settings } = this.entry;
    const { properties } = this.description;
    const names = properties.map(({ name }) => name);
    const unknown = fields.filter(({ property }) => !names.includes(property));
    const inserts = settings.writeMode.startsWith('insert') && unknown.length === 0;
    const unfilled = properties.filter(
      ({ name, nullable, hasDefault }) =>
        inserts && !nullable && !hasDefault && !fields.some(({ property }) => property === name),
    );
    return [
      ...unknown.map(
        ({ property }) =>
          `there is no property ${quote(property)}; ${names.length > 0 ? `the properties are ${listed(names)}` : 'it has none'}.` +
          `${didYouMean(property, names)} Correct nebula.fields, or add it with ALTER ${this.mapping.kind.toUpperCase()}.`,
      ),
      ...unfilled.map(
        ({ name }) =>
          `property ${quote(name)} is NOT NULL and has no default, but no column fills it. Add it to fields and nebula.fields.`,
      ),
    ].map((message) => new JobError(`${place}: ${message}`));
  }

  /**
   * Writes `id`, or `source->target` with `@rank` if the entry has a rank. If `finished` is true, the columns of the
   * rows are the final key parts, in order, and no prefix or join is applied.
   */
  keyWriter(schema: Schema, finished: boolean): RowWriter {
    return rowProgram(this.keySteps(schema, finished));
  }

  keySteps(schema: Schema, finished: boolean): Step[] {
    const scratch = this.#scratch;
    const { vid } = this.description;
    const stored = (index: number): GraphKeyPart => ({
      ...columnField(schema[index].name),
      role: 'stored key',
      prefix: '',
      exact: true,
      as: index === 2 ? 'rank' : 'id',
    });
    const parts = isStoredKey(schema) ? [...schema.keys()].map(stored) : this.mapping.key;
    return parts.map((part, index) => {
      const place = { column: part.name, target: `the ${part.role} of ${this.entry.name}` };
      const given = finished ? { ...part, columns: [schema[index].name], prefix: '' } : part;
      const read = keyPartReader(given, schema, finished);
      const literal = part.as === 'rank' ? rankWriter(place) : vidWriter(vid, part.as, place);
      const column = soleColumn(given, schema);
      return {
        lead: KEY_SEPARATORS[index],
        write(rows, row, out) {
          scratch.length = 0;
          read(rows, row, scratch);
          literal(scratch.buffer, 0, scratch.length, out);
        },
        quick: column < 0 ? undefined : { column, ...quickKey(vid, part.as) },
      };
    });
  }

  properties(fields: readonly GraphField[], schema: Schema): BoundProperty[] {
    return fields.map((field) => bindProperty(field, this.#property(field), schema, this.#context));
  }

  /**
   * Returns, for each row, the result of `make` for the fields that the row writes. All rows of a schema write the same
   * fields, except that a row omits a property that should get its schema DEFAULT. Omitting the property is the only
   * way to ask for the default in nGQL.
   */
  byRow<T>(schema: Schema, make: (fields: readonly GraphField[]) => T): ByRow<T> {
    const { fields } = this.fieldsIn(schema);
    const usual = make(fields);
    const optional = fields.filter((field) => field.default?.schemaDefault);
    if (optional.length === 0) return () => usual;
    const tests = optional.map((field) => lacksValue(field, this.#property(field), schema, this.#context));
    const variants = new Map<string, T>();
    return (rows, row) => {
      const lacking = optional.filter((_, index) => tests[index](rows, row));
      if (lacking.length === 0) return usual;
      const key = lacking.map(({ property }) => property).join('.');
      if (variants.size >= MAX_VARIANTS) variants.clear();
      if (!variants.has(key)) variants.set(key, make(fields.filter((field) => !lacking.includes(field))));
      return variants.get(key) as T;
    };
  }

  /**
   * Checks the numbers in the first rows, column by column, and warns if they may be misread. For a sample, it can also
   * throw a `JobError`.
   */
  reviewNumbers(changes: readonly Changes[], isSample: boolean): void {
    const { numbers } = this.#context;
    if (numbers.isReviewed && !isSample) return;
    const batches = changes
      .filter(({ action }) => action === 'write')
      .map(({ rows }) => ({
        rows,
        fields: this.fieldsIn(rows.schema).fields.map((field) => [field, this.#property(field)] as const),
      }));
    numbers.review(batches, isSample);
    for (const part of this.mapping.key) {
      const isInteger = part.as === 'rank' || (part.as === 'id' && this.description.vid.kind === 'int64');
      if (!isInteger && !part.exact) numbers.reviewIds(batches, part);
    }
  }

  #property(field: GraphField): Property {
    return this.description.properties.find(({ name }) => name === field.property) as Property;
  }

  #defaultProblems(): JobError[] {
    const { properties } = this.description;
    return [...(this.entry.settings.defaults ?? [])].flatMap(([name, { value, schemaDefault }]) => {
      const wrong = (fault: string): JobError => new JobError(`${this.entry.place}: in defaults, ${fault}`);
      const property = properties.find((own) => own.name === name);
      const guess = didYouMean(
        name,
        properties.map((own) => own.name),
      );
      if (property === undefined) return wrong(`there is no property ${quote(name)}.${guess || ' Correct the name.'}`);
      if (schemaDefault && !property.hasDefault)
        return wrong(`property ${quote(name)} has no DEFAULT. Give a value instead.`);
      try {
        if (value !== undefined) defaultLiteral(value, property, this.#context);
        return [];
      } catch (error) {
        if (!(error instanceof BadRecordError)) throw error;
        return wrong(
          `${quote(value ?? '')} does not fit ${quote(name)}, which is of type ${property.type.name} (${error.reason}). Give another value.`,
        );
      }
    });
  }

  #idProblems(): JobError[] {
    const { vid } = this.description;
    const isInteger = vid.kind === 'int64';
    return this.mapping.key.flatMap(({ as, prefix, role }) => {
      const wrong = (message: string): JobError[] => [new JobError(`${this.entry.place}: the ${role} ${message}`)];
      if (as === 'hash' && !isInteger) {
        return wrong(
          'has policy hash, which makes integers, but the ids of this space are strings. Remove the policy.',
        );
      }
      if (as === 'digest' && isInteger) {
        return wrong('has policy digest, which makes strings, but the ids of this space are INT64. Set policy: hash.');
      }
      if (as === 'digest' && vid.kind === 'string' && vid.bytes < SHORTEST_DIGEST) {
        return wrong(
          `has policy digest, which needs ids of at least ${SHORTEST_DIGEST} bytes. Use a space with FIXED_STRING(32).`,
        );
      }
      if (as === 'id' && prefix !== '' && isInteger) {
        return wrong('has a prefix, but the ids of this space are INT64. Add policy: hash, or remove the prefix.');
      }
      return [];
    });
  }
}
