import {
  ConnectError,
  type Context,
  FatalError,
  findColumn,
  JobError,
  type Json,
  missingColumn,
  perSchema,
  type ReadRequest,
  RowBatch,
  type Schema,
  type Settings,
  type Source,
  type SourceBatch,
  SourceChangedError,
  type SourceConfig,
  type Split,
} from '../../src/api/index.ts';
import { excerpt } from '../../src/text/index.ts';
import { Graph } from '../shared/nebula/graph.ts';
import { Selection } from '../shared/nebula/scan/page.ts';
import { type Scanned, Scanner } from '../shared/nebula/scan/scanner.ts';
import type { ScanConfig } from '../shared/nebula/scan/settings.ts';
import { type entrySettings, withFromKeys, sourceConfig } from './settings.ts';

interface Opened {
  readonly scanner: Scanner;
  readonly scanned: Scanned;
  /** Changes when the space or the schema is re-created or altered. It does not change when rows change. */
  readonly version: string;
}

/**
 * Reads one tag or edge type of a space. Each partition of the space is a split, and the position in a split is
 * storaged's scan cursor.
 *
 * The connector creates a source for an entry, and the constructor does no I/O. Each call of `splits` loads the current
 * schema, `read` returns the pages of one partition, and `close` signs out of graphd. Errors are thrown to the caller,
 * which can resume from the last position. `read` throws a `SourceChangedError` if the split was listed for another
 * schema version.
 */
export class NebulaSource implements Source {
  readonly #config: ScanConfig;
  readonly #graph: Graph;
  readonly #which: Pick<Scanned, 'kind' | 'name'>;
  #opened: Opened | undefined;

  constructor({ job, entry, selection }: SourceConfig<Settings, typeof entrySettings>, { log }: Context) {
    const { section = 'tags', name = '' } = selection?.entry ?? {};
    if (entry.tag !== undefined && entry.edge !== undefined) throw new JobError('it has both tag and edge. Keep one.');
    const isEdge = entry.edge !== undefined || (entry.tag === undefined && section === 'edges');
    this.#which = { kind: isEdge ? 'edge' : 'tag', name: entry.tag ?? entry.edge ?? name };
    this.#config = sourceConfig(job);
    this.#graph = new Graph(this.#config, log);
  }

  async splits(signal: AbortSignal): Promise<Split[]> {
    const { scanner, version } = await this.#open(signal).catch(rethrow);
    return Array.from({ length: scanner.space.partitions }, (_, index) => {
      const id = `${this.#config['nebula.space']}/${this.#which.name}/${index + 1}`;
      return { id, name: id, version, volatile: true, unversioned: true };
    });
  }

  async *read(split: Split, { columns, from, limit }: ReadRequest, signal: AbortSignal): AsyncIterable<SourceBatch> {
    const { scanner, scanned, version } = this.#opened ?? (await this.#open(signal).catch(rethrow));
    if (version !== split.version) throw new SourceChangedError(`${split.name}: its schema has changed. Run again.`);
    const { selection, project } = select(scanned, columns, split.name);
    const partition = Number(split.id.slice(split.id.lastIndexOf('/') + 1));
    let { cursor, rows: count } = positionIn(from, split.name);
    while (cursor !== null) {
      const page = await scanner.page(selection, partition, cursor, signal, limit).catch(rethrow);
      const lines = Array.from({ length: page.rows.length }, () => ++count);
      cursor = page.cursor ?? null;
      const position = { v: 1, cursor: cursor?.toString('base64') ?? null, rows: count };
      const rows = project(page.rows);
      yield {
        rows,
        lines,
        unreadable: [],
        position,
        quoted: rows.schema.filter(({ type }) => type.kind === 'text').map(({ name }) => name),
      };
      signal.throwIfAborted();
    }
  }

  close(): Promise<void> {
    return this.#graph.close();
  }

  async #open(signal: AbortSignal): Promise<Opened> {
    const scanner = await Scanner.open(this.#graph, this.#config, signal);
    const scanned = await scanner.describe(this.#which.kind, this.#which.name, 'the source', signal);
    await scanner.probe(scanned.selection, signal);
    const version = [scanner.space.id, scanned.facts.id, scanned.facts.version].join('.');
    return (this.#opened = { scanner, scanned, version });
  }
}

function rethrow(error: unknown): never {
  // Remove the advice to create the missing space or schema, because that advice applies only to a target.
  if (error instanceof ConnectError)
    error.message = withFromKeys(error.message).replace(/, or create it with "[^"]*"/, '');
  throw error;
}

/** `cursor` is `undefined` at the start of a partition, and `null` at its end. */
export function positionIn(
  position: Json | undefined,
  place: string,
): { cursor: Buffer | null | undefined; rows: number } {
  if (position === undefined) return { cursor: undefined, rows: 0 };
  const { v, cursor, rows } = (position ?? {}) as Readonly<Record<string, Json | undefined>>;
  if (v === 1 && typeof rows === 'number' && (cursor === null || typeof cursor === 'string')) {
    return { cursor: cursor === null ? null : Buffer.from(cursor, 'base64'), rows };
  }
  throw new FatalError(
    `${place}: the checkpoint ${excerpt(JSON.stringify(position))} is no position in a partition. Use the release that wrote it.`,
  );
}

/** Returns the columns to request from storaged, and a function that gives the rows the wanted names and order. */
function select(
  { selection, keyColumns }: Scanned,
  wanted: readonly string[] | undefined,
  place: string,
): { selection: Selection; project: (rows: RowBatch) => RowBatch } {
  if (wanted === undefined) return { selection, project: (rows) => rows };
  const names = selection.columns.map(({ name }) => name);
  const found = wanted.map((name) => findColumn(names, name, place));
  if (found.includes(-1)) throw missingColumn(names, wanted[found.indexOf(-1)], place);
  const asked = [...new Set([...keyColumns.keys(), ...found])];
  const picks = found.map((column) => asked.indexOf(column));
  const schemaOf = perSchema((schema): Schema =>
    picks.map((pick, at) => ({ name: wanted[at], type: schema[pick].type })),
  );
  const project = (rows: RowBatch): RowBatch => {
    const spans = new Int32Array(rows.length * picks.length * 2);
    for (let row = 0, to = 0; row < rows.length; row++) {
      for (const pick of picks) {
        spans[to++] = rows.start(row, pick);
        spans[to++] = rows.end(row, pick);
      }
    }
    return new RowBatch(schemaOf(rows.schema), rows.length, rows.bytes, spans);
  };
  return {
    selection: new Selection(
      selection,
      asked.map((column) => selection.columns[column]),
    ),
    project,
  };
}
