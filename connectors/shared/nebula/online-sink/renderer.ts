import { BadRecordError, type Changes, type Logger, perSchema, type Schema } from '../../../../src/api/index.ts';
import { listed } from '../../../../src/text/index.ts';
import type { Binding, BoundProperty, ByRow } from '../binding.ts';
import type { GraphField } from '../mapping.ts';
import { rowProgram, type RowWriter } from '../row-program.ts';
import { quoteName } from '../values/index.ts';
import { Rendered, type Shape } from './rendered.ts';

const COMMA = 0x2c;
const CLOSE = 0x29;

interface Template {
  readonly shape: Shape;
  readonly key: RowWriter;
  readonly rest?: RowWriter;
}

/** Turns an entry's changes into nGQL. Every name and value goes through `values/`. */
export class Renderer {
  readonly binding: Binding;
  /**
   * Whether rows of this schema have a column that matches no property, but would be written if the property were
   * added.
   */
  readonly leavesOut = perSchema(
    (schema) => this.binding.mapping.fields === 'all' && this.binding.fieldsIn(schema).unmatched.length > 0,
  );
  readonly #log: Logger;
  readonly #warnedColumns = new Set<string>();
  readonly #templates: Record<Changes['action'], (schema: Schema) => ByRow<Template>>;

  constructor(binding: Binding, log: Logger) {
    this.binding = binding;
    this.#log = log;
    const { kind } = binding.mapping;
    const { writeMode, deleteEdge } = binding.entry.settings;
    const name = quoteName(binding.entry.name);
    const removal = shape(kind === 'tag' ? `DELETE TAG ${name} FROM ` : `DELETE EDGE ${name} `, 2, { deletes: true });
    const removing = (how: Shape, finished: boolean): ((schema: Schema) => ByRow<Template>) =>
      perSchema((schema) => {
        const template = { shape: how, key: binding.keyWriter(schema, finished) };
        return () => template;
      });
    const vertexRemoval = deleteEdge
      ? shape('DELETE VERTEX ', 6, { deletes: true, tail: ' WITH EDGE' })
      : shape('DELETE VERTEX ', 2, { deletes: true });
    this.#templates = {
      write:
        writeMode === 'delete'
          ? removing(kind === 'tag' ? vertexRemoval : removal, false)
          : perSchema((schema) => {
              this.#warnOfUnmatched(schema);
              return binding.byRow(schema, (fields) => this.#writeTemplate(fields, schema));
            }),
      delete: removing(removal, false),
      tombstone: removing(removal, true),
    };
  }

  /** Renders the changes from number `first` on. It reuses the buffers of `reusable`. */
  render(changes: readonly Changes[], first = 0, reusable?: Rendered): Rendered {
    const total = changes.reduce((sum, { rows }) => sum + rows.length, 0);
    const rendered = new Rendered(total, reusable);
    const out = rendered.text;
    let index = 0;
    let current: Shape | undefined;
    this.binding.reviewNumbers(changes, false);
    for (const { action, rows } of changes) {
      const templateOf = this.#templates[action](rows.schema);
      for (let row = 0; row < rows.length; row++, index++) {
        if (index < first) continue;
        const { shape, key, rest } = templateOf(rows, row);
        if (shape !== current) rendered.use((current = shape));
        const start = out.length;
        try {
          key(rows, row, out);
          const keyEnd = out.length;
          rest?.(rows, row, out);
          rendered.add(index, keyEnd, out.length);
          out.byte(COMMA);
        } catch (error) {
          if (!(error instanceof BadRecordError)) throw error;
          out.length = start;
          rendered.rejected.push({ index, error });
        }
      }
    }
    return rendered;
  }

  #warnOfUnmatched(schema: Schema): void {
    const { entry, mapping } = this.binding;
    const { unmatched } = this.binding.fieldsIn(schema);
    // Records with varying fields produce many schemas, so warn only once for each column.
    const newlyUnmatched = unmatched.filter(
      (name) => this.#warnedColumns.size < 1000 && !this.#warnedColumns.has(name),
    );
    for (const name of newlyUnmatched) this.#warnedColumns.add(name);
    if (newlyUnmatched.length > 0) {
      this.#log.warn(
        mapping.fields === 'all'
          ? `${entry.place}: no property is named as column ${listed(newlyUnmatched)}, which is therefore not written.`
          : `${entry.place}: some records have no column ${listed(newlyUnmatched)}, and are written without it.`,
      );
    }
  }

  #writeTemplate(fields: readonly GraphField[], schema: Schema): Template {
    const { entry, mapping } = this.binding;
    const { writeMode, ignoreIndex } = entry.settings;
    const properties = this.binding.properties(fields, schema);
    const names = properties.map(({ property }) => quoteName(property.name));
    const writers = properties.map(({ write }) => write);
    const key = this.binding.keyWriter(schema, false);
    const element = mapping.kind === 'tag' ? 'VERTEX' : 'EDGE';
    if (writeMode === 'update' || writeMode === 'upsert') {
      const head = `${writeMode.toUpperCase()} ${element} ON ${quoteName(entry.name)} `;
      const rest = assignments(names, writers);
      return { shape: shape(head, mapping.kind === 'tag' ? 1 : 2, { joins: false }), key, rest };
    }
    // Never combine the two options. With both, a space that has an index does not check for the old row, and
    // overwrites it.
    const options = writeMode !== 'insert' ? 'IF NOT EXISTS ' : ignoreIndex ? 'IGNORE_EXISTED_INDEX ' : '';
    const head = `INSERT ${element} ${options}${quoteName(entry.name)}(${names.join(', ')}) VALUES `;
    return { shape: shape(head, 1), key, rest: tuple(properties) };
  }
}

function shape(head: string, depth: number, { joins = true, deletes = false, tail = '' } = {}): Shape {
  return { head: Buffer.from(head), tail: Buffer.from(tail), joins, depth, deletes };
}

function tuple(properties: readonly BoundProperty[]): RowWriter {
  if (properties.length === 0) return (_, __, out) => out.text(':()');
  const values = rowProgram(properties.map((own, index) => ({ ...own, lead: index === 0 ? ':(' : ',' })));
  return (rows, row, out) => {
    values(rows, row, out);
    out.byte(CLOSE);
  };
}

function assignments(names: readonly string[], writers: readonly RowWriter[]): RowWriter {
  const leads = names.map((name, index) => Buffer.from(`${index === 0 ? ' SET' : ','} ${name} = `));
  return (rows, row, out) => {
    if (writers.length === 0) {
      throw new BadRecordError('nothing to set', 'it has none of the columns that the entry sets. Check fields.');
    }
    for (let i = 0; i < writers.length; i++) {
      out.bytes(leads[i]);
      writers[i](rows, row, out);
    }
  };
}
