import { createHash } from 'node:crypto';
import type { Integrity, RowBatch, TargetScan } from '../../../../src/api/index.ts';
import { ByteWriter } from '../../../../src/bytes/index.ts';
import { excerpt } from '../../../../src/text/index.ts';
import { ExternalSort } from '../../../../src/spill/index.ts';
import { type LiteralWriter, vidWriter } from '../values/index.ts';
import { Selection } from './page.ts';
import type { Scanned, Scanner } from './scanner.ts';

const EXAMPLES = 10;
const SORT_BYTES = 16 * 2 ** 20;
const DIGEST_BYTES = 12;
/** The first byte of a sorted key says whether it is an edge or an id. */
const [EDGE, ID] = [Buffer.of(0), Buffer.of(1)];
/** The first byte of a sorted value says where the key was seen. */
const SeenAs = { out: 1, in: 2, vertex: 3, source: 4, target: 5 };

/** Scans all rows of one tag or edge type. Keys are formatted as in nGQL: `"a"` or `"a"->"b"@0`. */
export class GraphScan implements TargetScan {
  readonly scanned: Scanned;
  readonly #scanner: Scanner;
  readonly #writeId: LiteralWriter;
  readonly #out = new ByteWriter();
  /**
   * The columns whose values are the same at each read. For a row that is older than its property, the server evaluates
   * a default such as `now()` again at each read.
   */
  readonly #stableColumns: readonly number[];

  constructor(scanner: Scanner, scanned: Scanned) {
    const { description, facts, keyColumns } = (this.scanned = scanned);
    this.#scanner = scanner;
    this.#writeId = vidWriter(description.vid, 'id', { column: 'id', target: scanned.name });
    this.#stableColumns = description.properties.flatMap(({ hasDefault }, at) =>
      hasDefault && !facts.columns[at].hasFixedDefault ? [] : keyColumns.length + at,
    );
  }

  batches(signal: AbortSignal): AsyncIterable<RowBatch> {
    return this.#scanner.batches(this.scanned.selection, signal);
  }

  keyOf(rows: RowBatch, row: number, isReversed = false): Buffer {
    const out = this.#out;
    const id = (column: number): void => this.#writeId(rows.bytes, rows.start(row, column), rows.end(row, column), out);
    out.length = 0;
    id(Number(isReversed));
    if (this.scanned.kind === 'edge') {
      out.text('->');
      id(Number(!isReversed));
      out.text(`@${rows.text(row, 2)}`);
    }
    return Buffer.from(out.view());
  }

  wholeKey(key: Buffer, parts: number): Buffer {
    return parts === 2 ? Buffer.concat([key, Buffer.from('@0')]) : key;
  }

  keyColumns(parts: number, rows: RowBatch, row: number): readonly string[] {
    const names = this.scanned.keyColumns.map(({ name }) => name);
    return parts === 2 && rows.text(row, 2) === '0' ? names.slice(0, 2) : names;
  }

  digestOf(rows: RowBatch, row: number): Buffer {
    const out = this.#out;
    out.length = 0;
    for (const column of this.#stableColumns) {
      const [start, end] = [rows.start(row, column), rows.end(row, column)];
      out.varint(start < 0 ? -1 : end - start);
      if (start >= 0) out.bytes(rows.bytes, start, end);
    }
    return createHash('sha256').update(out.view()).digest().subarray(0, DIGEST_BYTES);
  }

  /**
   * Finds edges whose two stored directions differ, and edges without a source or target vertex. One sort brings the
   * two directions of each edge together, and the ids at the ends of edges together with the ids of every tag.
   */
  async integrity(spillFolder: string, signal: AbortSignal): Promise<Integrity | undefined> {
    if (this.scanned.kind === 'tag') return undefined;
    const sort = new ExternalSort({ folder: spillFolder, memoryBytes: SORT_BYTES });
    const add = (kind: Buffer, key: Uint8Array, seen: number, digest: Buffer = Buffer.alloc(0)): void => {
      const record = Buffer.concat([kind, key, Buffer.of(seen), digest]);
      sort.add(record, 0, 1 + key.length, record, 1 + key.length, record.length);
    };
    const addId = (rows: RowBatch, row: number, column: number, seen: number): void =>
      add(ID, rows.bytes.subarray(rows.start(row, column), rows.end(row, column)), seen);
    const each = async (selection: Selection, visit: (rows: RowBatch, row: number) => void): Promise<void> => {
      for await (const rows of this.#scanner.batches(selection, signal)) {
        for (let row = 0; row < rows.length; row++) visit(rows, row);
        await sort.settle(signal);
      }
    };
    try {
      const { selection } = this.scanned;
      await each(selection, (rows, row) => {
        add(EDGE, this.keyOf(rows, row), SeenAs.out, this.digestOf(rows, row));
        addId(rows, row, 0, SeenAs.source);
        addId(rows, row, 1, SeenAs.target);
      });
      const reverse = new Selection({ ...selection, id: -selection.id }, selection.columns);
      await each(reverse, (rows, row) => add(EDGE, this.keyOf(rows, row, true), SeenAs.in, this.digestOf(rows, row)));
      for (const tag of await this.#tags(signal)) await each(tag, (rows, row) => addId(rows, row, 0, SeenAs.vertex));
      return await summarizeIntegrity(sort, signal);
    } finally {
      await sort.close();
    }
  }

  /** Returns, for each tag of the space, a selection of only its ids. */
  #tags(signal: AbortSignal): Promise<Selection[]> {
    const scanner = this.#scanner;
    return scanner.graph.retrier.retry(async () => {
      const selections: Selection[] = [];
      for (const name of await scanner.names('tag', signal)) {
        const { selection, keyColumns } = await scanner.describe('tag', name, `tag ${name}`, signal);
        selections.push(new Selection(selection, keyColumns));
      }
      return selections;
    }, signal);
  }
}

async function summarizeIntegrity(sort: ExternalSort, signal: AbortSignal): Promise<Integrity> {
  const found = {
    asymmetric: 0,
    examples: [] as { key: string; detail: string }[],
    withoutSource: 0,
    withoutTarget: 0,
  };
  const cursor = await sort.sorted(signal);
  const seen = new Array<number>(SeenAs.target + 1).fill(0);
  const digests = new Set<string>();
  while (cursor.next()) {
    const { bytes, keyStart, keyEnd, valueStart, valueEnd } = cursor;
    seen[bytes[valueStart]]++;
    digests.add(bytes.toString('latin1', valueStart + 1, valueEnd));
    if (cursor.lastOfKey) {
      if (seen[SeenAs.vertex] === 0) found.withoutSource += seen[SeenAs.source];
      if (seen[SeenAs.vertex] === 0) found.withoutTarget += seen[SeenAs.target];
      if ((seen[SeenAs.out] !== seen[SeenAs.in] || digests.size > 1) && found.asymmetric++ < EXAMPLES) {
        const lone = `it is stored only with its ${seen[SeenAs.out] > 0 ? 'source' : 'target'}`;
        const detail = digests.size > 1 ? 'its two directions have different values' : lone;
        found.examples.push({ key: excerpt(bytes.toString('utf8', keyStart + 1, keyEnd)), detail });
      }
      seen.fill(0);
      digests.clear();
    }
    if (cursor.due) await cursor.pause();
  }
  return found;
}
