import { isUtf8 } from 'node:buffer';
import type {
  Auditor,
  Changes,
  Context,
  Definition,
  EntrySample,
  Preview,
  Sink,
  TargetProbe,
} from '../../src/api/index.ts';
import { TableAuditor } from './auditor.ts';
import { HBaseLoader } from './loader.ts';
import { Qualifiers, RowPacker, unpack } from './row-changes.ts';
import type { HBaseJob, TableEntry, tableSettings } from './settings.ts';
import { shellText, Tables } from './tables.ts';
import { targetOf } from './target.ts';

const PREVIEW_ROWS = 2;
const PREVIEW_CELLS = 10;

/**
 * The sink for HBase. It writes only through bulk loads, which `bulk` performs.
 *
 * The connector's `open` creates it without any I/O. `connect` checks that the staging folder can be reached, and also
 * the REST gateway if the job loads the files. `check`, `define`, `auditor` and `probe` use the gateway to look at
 * tables or create them. `close` closes the connection to the staging folder's file system.
 */
export class HBaseSink implements Sink<typeof tableSettings> {
  readonly bulk: HBaseLoader;
  readonly #tables: Tables;

  constructor(job: HBaseJob, context: Context) {
    this.#tables = new Tables(job, context);
    this.bulk = new HBaseLoader(job, this.#tables, context);
  }

  async connect(signal: AbortSignal): Promise<void> {
    if (this.bulk.loads) await this.#tables.gateway.namespaces(signal);
    await this.bulk.staging.probe(signal);
  }

  /** The preview's statements are the HBase shell commands that would have the same effect. */
  async check(entry: TableEntry, sample: readonly Changes[], signal: AbortSignal): Promise<Preview> {
    const { loads, tool } = this.bulk;
    const statements = loads && !(await this.#tables.exists(entry, signal)) ? this.#tables.statements([entry]) : [];
    // `verify` passes no sample rows, and may run on a machine where HBase is not installed.
    if (loads && sample.length > 0) tool.requireProgram();
    const { table, family } = targetOf(entry);
    const qualifiers = new Qualifiers();
    const packer = new RowPacker(entry, qualifiers);
    let shown = 0;
    const rejected = packer.packAll(sample, () => {
      if (shown++ >= PREVIEW_ROWS) return;
      const row = `${shellText(table)}, ${literal(packer.key.view())}`;
      const { deletes, values } = unpack(packer.change.view());
      if (deletes) statements.push(`deleteall ${row}, ${shellText(family)}`);
      for (const [number, value] of [...values].slice(0, PREVIEW_CELLS)) {
        const cell = `${row}, ${literal(Buffer.concat([Buffer.from(`${family}:`), qualifiers.bytes[number]]))}`;
        statements.push(value === null ? `deleteall ${cell}` : `put ${cell}, ${literal(value)}`);
      }
    });
    return { statements, rejected };
  }

  define(samples: readonly EntrySample<typeof tableSettings>[]): Definition {
    const entries = samples.map(({ entry }) => entry);
    return {
      statements: this.#tables.statements(entries),
      apply: (signal) => this.#tables.createMissing(entries, signal),
    };
  }

  identify(entry: TableEntry, changes: readonly Changes[]): Promise<(string | undefined)[]> {
    const packer = new RowPacker(entry, new Qualifiers());
    const keys: (string | undefined)[] = [];
    const rejected = packer.packAll(changes, (index) => (keys[index] = packer.key.view().toString('latin1')));
    for (const { index } of rejected) keys[index] = undefined;
    return Promise.resolve(keys);
  }

  async auditor(entry: TableEntry, signal: AbortSignal): Promise<Auditor> {
    return new TableAuditor(entry, (await this.#tables.exists(entry, signal)) ? this.#tables : undefined);
  }

  async probe(entry: TableEntry, keys: readonly Changes[], signal: AbortSignal): Promise<TargetProbe> {
    const texts = await this.identify(entry, keys);
    const asked = texts.flatMap((text) => (text === undefined ? [] : [Buffer.from(text, 'latin1')]));
    // A job that only writes files has no gateway to ask.
    if (!this.bulk.loads) return { id: '', present: texts.map(() => true) };
    const exists = asked.length > 0 && (await this.#tables.exists(entry, signal));
    const stored = exists ? await this.#tables.gateway.rows(targetOf(entry), asked, signal) : undefined;
    return { id: '', present: texts.map((text) => text !== undefined && stored?.has(text) === true) };
  }

  close(): Promise<void> {
    this.bulk.staging.close();
    return Promise.resolve();
  }
}

/** Formats any bytes as a Ruby string literal that is safe to print. */
function literal(bytes: Buffer): string {
  if (isUtf8(bytes) && !/\p{Cc}/u.test(bytes.toString())) return shellText(bytes.toString());
  const escaped = (byte: string): string => `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0').toUpperCase()}`;
  return `"${bytes.toString('latin1').replace(/[^\w .,:-]/g, escaped)}"`;
}
