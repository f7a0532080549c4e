import { type Context, JobError, type Logger } from '../../src/api/index.ts';
import { listed, quote } from '../../src/text/index.ts';
import { Retrier } from '../../src/timers/index.ts';
import { Gateway, type StoredRow } from './gateway.ts';
import type { HBaseJob, TableEntry } from './settings.ts';
import { type Target, targetOf, targetsOf } from './target.ts';

/** The job's tables in HBase. Each method retries during an outage, unless its comment says otherwise. */
export class Tables {
  readonly retrier: Retrier;
  readonly #job: HBaseJob;
  readonly #log: Logger;

  constructor(job: HBaseJob, { log }: Context) {
    this.#job = job;
    this.#log = log;
    this.retrier = new Retrier('HBase', log);
  }

  /** Calls made directly on the gateway are not retried. */
  get gateway(): Gateway {
    const url = this.#job['hbase.url'];
    if (url !== undefined) return new Gateway(url, this.#job);
    throw new JobError(
      "hbase.url is missing. Set it to the address of HBase's REST gateway; only a run with hbase.load: false needs none.",
    );
  }

  /**
   * Returns whether the entry's table exists, and does not retry. Throws a `JobError` if the table exists but does not
   * have the column family.
   */
  async exists(entry: TableEntry, signal: AbortSignal): Promise<boolean> {
    const { table, family } = targetOf(entry);
    const families = await this.gateway.families(table, signal);
    if (families === undefined || families.includes(family)) return families !== undefined;
    // The gateway could add it, but only by taking the table offline.
    throw new JobError(
      `${entry.place}: ${table} has no column family ${quote(family)}; it has ${listed(families)}. ` +
        `Set columnFamily to one of them, or add it in HBase's shell: alter ${shellText(table)}, ${shellText(family)}`,
    );
  }

  /** Creates the entries' tables that do not exist yet. */
  async createMissing(entries: readonly TableEntry[], signal: AbortSignal): Promise<void> {
    for (const targets of byTable(entries)) {
      const create = (): Promise<boolean> => this.gateway.create(targets, this.#job['hbase.compression'], signal);
      if (await this.retrier.retry(create, signal)) this.#log.info(`Created the HBase table ${targets[0].table}.`);
    }
    for (const entry of entries) await this.retrier.retry(() => this.exists(entry, signal), signal);
  }

  /** The HBase shell commands that have the same effect as `createMissing`. */
  statements(entries: readonly TableEntry[]): string[] {
    const tables = byTable(entries);
    const namespaces = new Set(tables.map(([{ namespace }]) => namespace).filter((name) => name !== 'default'));
    const compression = shellText(this.#job['hbase.compression'].toUpperCase());
    return [
      ...[...namespaces].map((name) => `create_namespace ${shellText(name)}`),
      ...tables.map((targets) => {
        const families = targets.map(({ family }) => `{ NAME => ${shellText(family)}, COMPRESSION => ${compression} }`);
        return `create ${shellText(targets[0].table)}, ${families.join(', ')}`;
      }),
    ];
  }

  rows(target: Target, keys: readonly Buffer[], signal: AbortSignal): Promise<Map<string, StoredRow>> {
    return this.retrier.retry(() => this.gateway.rows(target, keys, signal), signal);
  }
}

function byTable(entries: readonly TableEntry[]): Target[][] {
  const targets = targetsOf(entries);
  return [...new Set(targets.map(({ table }) => table))].map((name) => targets.filter(({ table }) => table === name));
}

/** Formats the text as a Ruby string literal without interpolation. */
export function shellText(text: string): string {
  return `'${text.replace(/['\\]/g, '\\$&')}'`;
}
