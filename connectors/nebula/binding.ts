import {
  BadRecordError,
  ByteWriter,
  type ColumnType,
  columnField,
  columnIn,
  didYouMean,
  type Field,
  fieldReader,
  findColumn,
  JobError,
  keyPartReader,
  listed,
  Problems,
  quote,
  type Schema,
  soleColumn,
} from '../../src/api/index.ts';
import type { Description, Property } from './catalog.ts';
import { type GraphEntry, type GraphField, type GraphMapping, isExcluded } from './mapping.ts';
import { rowProgram, type RowWriter, type Step } from './row-program.ts';
import { literalWriter, quickKey, quickLiteral, rankWriter, vidWriter } from './values/index.ts';

export type { RowWriter };

export interface BoundProperty extends Omit<Step, 'lead'> {
  readonly property: Property;
}

const NULL = Buffer.from('NULL');
const KEY_JOINTS = ['', '->', '@'];

/** An entry's mapping, held against its tag or edge as the server describes it. */
export class Binding {
  readonly entry: GraphEntry;
  readonly mapping: GraphMapping;
  readonly description: Description;
  readonly #scratch = new ByteWriter();

  /** Throws every way in which the two disagree. */
  constructor(entry: GraphEntry, mapping: GraphMapping, description: Description) {
    this.entry = entry;
    this.mapping = mapping;
    this.description = description;
    const problems = [...this.#idProblems(), ...(mapping.fields === 'all' ? [] : this.problemsWith(mapping.fields))];
    if (problems.length > 0) throw new Problems(problems);
  }

  /** The fields that rows of this schema supply, and the names of those that have no counterpart. */
  fieldsIn(schema: Schema): { fields: GraphField[]; unmatched: string[] } {
    const columns = schema.map(({ name }) => name);
    if (this.mapping.fields !== 'all') {
      const isPresent = (field: Field): boolean => field.columns.some((column) => columnIn(schema, column) >= 0);
      const unmatched = this.mapping.fields.filter((field) => !isPresent(field)).map(({ name }) => name);
      return { fields: this.mapping.fields.filter(isPresent), unmatched };
    }
    const fields = this.description.properties.flatMap(({ name }) => {
      const index = findColumn(columns, name, this.entry.place);
      return index < 0 || isExcluded(this.entry, columns[index])
        ? []
        : [{ ...columnField(columns[index]), property: name }];
    });
    const used = [...fields, ...this.mapping.key].flatMap((field) =>
      field.columns.map((name) => columnIn(schema, name)),
    );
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

  /** Writes `id`, or `source->target` with `@rank` if the entry has one. `finished` rows hold the parts themselves. */
  keyWriter(schema: Schema, finished: boolean): RowWriter {
    return rowProgram(this.keySteps(schema, finished));
  }

  keySteps(schema: Schema, finished: boolean): Step[] {
    const scratch = this.#scratch;
    const { vid } = this.description;
    return this.mapping.key.map((part, index) => {
      const place = { column: part.name, target: `the ${part.role} of ${this.entry.name}` };
      const given = finished ? { ...part, columns: [schema[index].name], prefix: '' } : part;
      const read = keyPartReader(given, schema);
      const literal = part.as === 'rank' ? rankWriter(place) : vidWriter(vid, part.as === 'hash', place);
      const column = soleColumn(given, schema);
      return {
        lead: KEY_JOINTS[index],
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
    return fields.map((field) => {
      const property = this.description.properties.find(({ name }) => name === field.property) as Property;
      const column = soleColumn(field, schema);
      const quick =
        column < 0 ? undefined : { column, ...quickLiteral(property.type, schema[column].type, this.entry.settings) };
      return { property, write: this.#valueWriter(field, property, schema), quick };
    });
  }

  #valueWriter(field: Field, property: Property, schema: Schema): RowWriter {
    const target = `${this.entry.name}.${property.name}`;
    const column = soleColumn(field, schema);
    const from: ColumnType = column < 0 ? { kind: 'text' } : schema[column].type;
    const options = { settings: this.entry.settings, serverOffsetSeconds: this.description.serverOffsetSeconds };
    const literal = literalWriter(property.type, from, { column: field.name, target }, options);
    const writeNull = (out: ByteWriter): void => {
      if (property.nullable) return out.bytes(NULL);
      throw new BadRecordError(
        'null not allowed',
        `column ${field.name} is NULL, but ${target} is NOT NULL. Fill it in, or let the property be NULL.`,
        { column: field.name },
      );
    };
    if (column >= 0) {
      return (rows, row, out) => {
        const start = rows.start(row, column);
        if (start < 0) writeNull(out);
        else literal(rows.bytes, start, rows.end(row, column), out);
      };
    }
    const scratch = this.#scratch;
    const read = fieldReader(field, schema);
    return (rows, row, out) => {
      scratch.length = 0;
      if (read(rows, row, scratch)) literal(scratch.buffer, 0, scratch.length, out);
      else writeNull(out);
    };
  }

  #idProblems(): JobError[] {
    const isInteger = this.description.vid.kind === 'int64';
    return this.mapping.key.flatMap(({ as, prefix, role }) => {
      const wrong = (message: string): JobError[] => [new JobError(`${this.entry.place}: the ${role} ${message}`)];
      if (as === 'hash' && !isInteger) {
        return wrong(
          'has policy hash, which makes integers, but the ids of this space are strings. Remove the policy.',
        );
      }
      if (as === 'id' && prefix !== '' && isInteger) {
        return wrong('has a prefix, but the ids of this space are INT64. Add policy: hash, or remove the prefix.');
      }
      return [];
    });
  }
}
