import { type Auditor, BadRecordError, type Expectation, type Finding, type RowBatch } from '../../src/api/index.ts';
import { quote } from '../../src/text/index.ts';
import type { StoredRow } from './gateway.ts';
import { Qualifiers, RowPacker, unpack } from './row-changes.ts';
import type { TableEntry } from './settings.ts';
import type { Tables } from './tables.ts';
import { type Target, targetOf } from './target.ts';

/** Compares only the cells that come from the entry's columns. It ignores other cells in the same rows. */
export class TableAuditor implements Auditor {
  readonly firstWins = false;
  readonly #target: Target;
  readonly #tables: Tables | undefined;
  readonly #qualifiers = new Qualifiers();
  readonly #packer: RowPacker;

  /** `tables` is undefined if the table does not exist. Every row is then reported as missing. */
  constructor(entry: TableEntry, tables: Tables | undefined) {
    this.#target = targetOf(entry);
    this.#tables = tables;
    this.#packer = new RowPacker(entry, this.#qualifiers);
  }

  expect(rows: RowBatch, row: number, action: 'write' | 'delete' = 'write'): Expectation | BadRecordError {
    try {
      this.#packer.pack(action, rows, row);
    } catch (error) {
      if (error instanceof BadRecordError) return error;
      throw error;
    }
    const content = action === 'write' ? Buffer.from(this.#packer.change.view()) : Buffer.alloc(0);
    return { key: Buffer.from(this.#packer.key.view()), content };
  }

  async compare(rows: Parameters<Auditor['compare']>[0], signal: AbortSignal): Promise<(Finding | undefined)[]> {
    const keys = rows.map(({ key }) => key);
    const stored = await this.#tables?.rows(this.#target, keys, signal);
    return rows.map(({ key, contents }) => {
      const cells = stored?.get(key.toString('latin1'));
      if (cells === undefined && contents.some(({ length }) => length === 0)) return undefined;
      if (cells === undefined) return { kind: 'missing', detail: `it is not in ${this.#target.table}` };
      const differences = contents.map((content) => this.#difference(content, cells));
      const detail = differences.at(-1);
      return detail === undefined || differences.includes(undefined) ? undefined : { kind: 'different', detail };
    });
  }

  #difference(content: Buffer, cells: StoredRow): string | undefined {
    if (content.length === 0) return `it is still in ${this.#target.table}`;
    const show = (value: Buffer | null | undefined): string => (value ? quote(value.toString()) : 'NULL');
    for (const [number, wanted] of unpack(content).values) {
      const qualifier = this.#qualifiers.bytes[number];
      const found = cells.get(qualifier.toString('latin1'))?.value;
      if (wanted === null ? found === undefined : found?.equals(wanted)) continue;
      return `${qualifier.toString()} is ${show(found)} in HBase, and ${show(wanted)} in the source`;
    }
    return undefined;
  }
}
