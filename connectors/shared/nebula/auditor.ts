import {
  type Auditor,
  BadRecordError,
  type Expectation,
  type Finding,
  perSchema,
  type RowBatch,
  type Schema,
} from '../../../src/api/index.ts';
import { ByteWriter } from '../../../src/bytes/index.ts';
import { excerpt } from '../../../src/text/index.ts';
import type { Value } from '../../../stubs/index.cjs';
import type { Binding, BoundProperty, ByRow, RowWriter } from './binding.ts';
import type { Graph } from './graph.ts';
import { asFloat32, canonical, type Canonical, plainValue } from './stored-values.ts';
import { quoteName, vidWriter } from './values/index.ts';

/** The maximum number of literals, and their maximum total size, that the server evaluates in one request. */
const MAX_QUERY_LITERALS = 200;
const MAX_QUERY_BYTES = 1024 * 1024;

/** A row's literals by the position of their property. */
type Literals = Record<string, string>;

/** Reads an entry's rows back from the graph. */
export class GraphAuditor implements Auditor {
  readonly firstWins: boolean;
  readonly #graph: Graph;
  readonly #binding: Binding;
  readonly #out = new ByteWriter();
  readonly #writers: (schema: Schema) => { key: RowWriter; properties: ByRow<BoundProperty[]> };

  constructor(graph: Graph, binding: Binding) {
    this.#graph = graph;
    this.#binding = binding;
    this.firstWins = binding.entry.settings.writeMode === 'insert-if-absent';
    this.#writers = perSchema((schema) => ({
      key: binding.keyWriter(schema, false),
      properties: binding.byRow(schema, (fields) => binding.properties(fields, schema)),
    }));
  }

  /** Builds the content of an `Expectation` from literals that were rendered elsewhere. */
  static contentOf(literals: Readonly<Literals>): Buffer {
    return Buffer.from(JSON.stringify(literals), 'latin1');
  }

  expect(rows: RowBatch, row: number, action = 'write'): Expectation | BadRecordError {
    const { key, properties } = this.#writers(rows.schema);
    const render = (write: RowWriter): string => {
      this.#out.length = 0;
      write(rows, row, this.#out);
      return this.#out.buffer.toString('latin1', 0, this.#out.length);
    };
    try {
      if (action === 'delete') return { key: Buffer.from(render(key), 'latin1'), content: Buffer.alloc(0) };
      const all = this.#binding.description.properties;
      const literals = Object.fromEntries(
        properties(rows, row).map(({ property, write }) => [all.indexOf(property), render(write)]),
      );
      return { key: Buffer.from(render(key), 'latin1'), content: GraphAuditor.contentOf(literals) };
    } catch (error) {
      if (error instanceof BadRecordError) return error;
      throw error;
    }
  }

  async compare(
    rows: readonly { key: Buffer; contents: readonly Buffer[] }[],
    signal: AbortSignal,
  ): Promise<(Finding | undefined)[]> {
    const { writeMode } = this.#binding.entry.settings;
    const stored = await this.#fetch(
      rows.map(({ key }) => key),
      signal,
    );
    const candidates = rows.map(({ contents }) =>
      contents.filter(({ length }) => length > 0).map((content) => JSON.parse(content.toString('latin1')) as Literals),
    );
    // With insert-if-absent, the graph may have had the key already, so its values do not have to match the row.
    const values = writeMode === 'insert-if-absent' ? undefined : await this.#evaluate(candidates.flat(), signal);
    return rows.map(({ key, contents }, index): Finding | undefined => {
      const found = stored.get(key.toString());
      if (writeMode === 'delete' || candidates[index].length === 0)
        return found && { kind: 'different', detail: 'it is still in the graph' };
      if (found === undefined && candidates[index].length < contents.length) return undefined;
      if (found === undefined) return { kind: 'missing', detail: 'it is not in the graph' };
      const differences = candidates[index].map((literals) =>
        values ? this.#differences(literals, found, values) : [],
      );
      if (differences.some(({ length }) => length === 0)) return undefined;
      return { kind: 'different', detail: differences[differences.length - 1].join('; ') };
    });
  }

  /** Returns the keys that exist in the graph. It does not retry. */
  async present(keys: readonly string[], signal: AbortSignal): Promise<Set<string>> {
    const asked = keys.map((key) => Buffer.from(key));
    return new Set(asked.length === 0 ? [] : (await this.#fetch(asked, signal, false)).keys());
  }

  #differences(literals: Literals, found: readonly Canonical[], values: ReadonlyMap<string, Canonical>): string[] {
    return Object.entries(literals).flatMap(([index, literal]) => {
      const { name, type } = this.#binding.description.properties[Number(index)];
      const value = plainValue(literal, type.kind === 'float' || type.kind === 'double') ?? values.get(literal);
      const actual = found[Number(index)];
      if ((type.kind === 'float' ? asFloat32(value) : value) === actual) return [];
      const expected = Buffer.from(literal, 'latin1').toString();
      return `${name} is ${excerpt(actual ?? 'empty')} in the graph, and ${excerpt(expected)} in the source`;
    });
  }

  /** Returns the values of all properties, by key, for the keys that exist in the graph. */
  async #fetch(keys: readonly Buffer[], signal: AbortSignal, retries = true): Promise<Map<string, Canonical[]>> {
    const { entry, mapping, description } = this.#binding;
    const name = quoteName(entry.name);
    const parts =
      mapping.kind === 'tag' ? ['id(vertex)'] : ['src(edge)', 'dst(edge)', 'rank(edge)'].slice(0, mapping.key.length);
    const properties = description.properties.map((property) => `${name}.${quoteName(property.name)}`);
    const isBare = mapping.kind === 'tag' && properties.length === 0;
    const yields = [...parts, ...(isBare ? ['tags(vertex)'] : properties)].map(
      (expression, index) => `${expression} AS c${index}`,
    );
    const list = keys.map((key) => key.toString('latin1')).join();
    const statement = Buffer.concat([
      Buffer.from(`FETCH PROP ON ${name} `),
      Buffer.from(list, 'latin1'),
      Buffer.from(` YIELD ${yields.join()}`),
    ]);
    const writeId = vidWriter(description.vid, 'id', { column: 'id', target: entry.name });
    const literalOf = (value: Value, part: number): string => {
      const text = Buffer.from(value.sVal ?? canonical(value) ?? '');
      this.#out.length = 0;
      if (part === 2) this.#out.bytes(text);
      else writeId(text, 0, text.length, this.#out);
      return ['', '->', '@'][part] + this.#out.view().toString();
    };
    const stored = new Map<string, Canonical[]>();
    for (const values of await this.#rows(statement, signal, retries)) {
      const own = values.slice(parts.length).map(canonical);
      // The server also returns a vertex that has only other tags. Its values are then empty.
      const isThere = isBare ? own[0]?.includes(JSON.stringify(entry.name)) : own.length === 0 || own[0] !== undefined;
      if (isThere) stored.set(values.slice(0, parts.length).map(literalOf).join(''), own);
    }
    return stored;
  }

  /** Asks the server to evaluate the literals that cannot be evaluated here: dates, shapes and strings with escapes. */
  async #evaluate(rows: readonly Literals[], signal: AbortSignal): Promise<Map<string, Canonical>> {
    const unknown = [
      ...new Set(
        rows.flatMap((literals) =>
          Object.values(literals).filter((literal) => plainValue(literal, false) === undefined),
        ),
      ),
    ];
    const values = new Map<string, Canonical>();
    for (let from = 0, to = 0; from < unknown.length; from = to) {
      for (let bytes = 0; to < unknown.length && to - from < MAX_QUERY_LITERALS; to++) {
        bytes += unknown[to].length;
        if (to > from && bytes > MAX_QUERY_BYTES) break;
      }
      const asked = unknown.slice(from, to);
      const [row] = await this.#rows(
        Buffer.from(`YIELD ${asked.map((literal, index) => `${literal} AS c${index}`).join()}`, 'latin1'),
        signal,
      );
      asked.forEach((literal, index) => values.set(literal, canonical(row[index])));
    }
    return values;
  }

  async #rows(statement: Buffer, signal: AbortSignal, retries = true): Promise<Value[][]> {
    const ask = (): ReturnType<Graph['execute']> => this.#graph.execute(statement, signal);
    const { data } = await (retries ? this.#graph.retrier.retry(ask, signal) : ask());
    return (data?.rows ?? []).map(({ values }) => values);
  }
}
