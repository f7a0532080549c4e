import {
  type BulkLoader,
  ConnectError,
  type Context,
  FatalError,
  type Load,
  type LoadLease,
  type Logger,
  type PieceRequest,
  UnusablePieceError,
} from '../../src/api/index.ts';
import { count } from '../../src/text/index.ts';
import { ForbiddenError } from './gateway.ts';
import { LoadTool } from './load-tool.ts';
import { HFilePiece } from './piece.ts';
import { type Batch, type Receipt, requireKnown } from './receipt.ts';
import type { HBaseJob, tableSettings } from './settings.ts';
import { Staging, tableFolder } from './staging.ts';
import type { Tables } from './tables.ts';
import { targetOf } from './target.ts';

type TableSettings = typeof tableSettings;

/**
 * Loads staged HFiles into HBase. Every cell of a piece has the piece's time as its timestamp, and that time is later
 * than the time of any earlier load. HBase keeps the cell with the latest timestamp, so it does not matter how often or
 * how late a file is loaded.
 *
 * `HBaseSink` creates the loader. The runtime calls `begin` for each piece, `finish` when all pieces are staged, and
 * `discard` for each piece that is no longer needed. `finish` creates missing tables, runs the tool and reads a few
 * rows back. It retries during an outage. On any other failure it throws, and no offset is committed.
 */
export class HBaseLoader implements BulkLoader<TableSettings, Receipt> {
  readonly loads: boolean;
  readonly staging: Staging;
  readonly tool: LoadTool;
  readonly #job: HBaseJob;
  readonly #tables: Tables;
  readonly #log: Logger;

  constructor(job: HBaseJob, tables: Tables, context: Context) {
    this.loads = job['hbase.load'];
    this.staging = new Staging(job, context);
    this.tool = new LoadTool(job, context.directory);
    this.#job = job;
    this.#tables = tables;
    this.#log = context.log;
  }

  begin(request: PieceRequest<TableSettings>, signal: AbortSignal): Promise<HFilePiece> {
    const pieceContext = {
      staging: this.staging,
      compression: this.#job['hbase.compression'],
      boundaries: (table: string, own: AbortSignal) => this.#boundaries(table, own),
    };
    return new Promise((resolve) => {
      if (this.loads) this.tool.requireProgram();
      resolve(new HFilePiece(pieceContext, request, signal));
    });
  }

  /**
   * It does not matter if regions have split since staging: the tool splits a file that no longer fits in one region.
   */
  async isUsable(receipt: Receipt, signal: AbortSignal): Promise<boolean> {
    requireKnown(receipt);
    return this.staging.isComplete(receipt, signal);
  }

  async finish(
    { job, entries, receipts, stretches }: Load<TableSettings, Receipt>,
    lease: LoadLease,
  ): Promise<string[]> {
    const { signal } = lease;
    receipts.forEach(requireKnown);
    const folders = receipts.flatMap((receipt) =>
      [...new Set(receipt.batches.map(({ table }) => table))].map((table) => {
        const batches = receipt.batches.filter((batch) => batch.table === table);
        return { table, url: tableFolder(receipt.folder, batches[0]), receipt: { ...receipt, batches } };
      }),
    );
    if (!this.loads) {
      return folders.map(
        ({ url, table }) => `To load ${table}, run: hbase completebulkload ${shellArgument(url)} ${table}`,
      );
    }

    await lease.confirm();
    const loaded = entries.filter((entry) => folders.some(({ table }) => table === targetOf(entry).table));
    await this.#tables.createMissing(loaded, signal);
    // A load of dead letters has no offset ranges. It has no records to read again, and no second process.
    const UnusableError = stretches.length > 0 ? UnusablePieceError : FatalError;
    for (const { table, url, receipt } of folders) {
      const wasTried = await this.staging.markTried(url, signal);
      let tries = Number(wasTried);
      const requireComplete = async (): Promise<void> => {
        if (await this.staging.isComplete(receipt, signal)) return;
        if (tries > 0)
          throw new UnusableError(`Files in ${url} have been used up by a load that may not have ended well.`);
        throw new FatalError(
          `Files in ${url} are missing or changed. Set hbase.path to a folder that all the job's processes share, and run it again.`,
        );
      };
      const files = receipt.batches.reduce((sum, batch) => sum + batch.files, 0);
      this.#log.info(`Loading ${count(files, 'HFile')} into ${table}.`);
      // When the tool has to split a file at the start of a new region, it removes the original. It skips a missing
      // file and still succeeds. So check the files before each attempt.
      await this.#tables.retrier.retryAndAwait(async () => {
        await requireComplete();
        await lease.confirm();
        tries++;
        await this.tool.run(url, table, signal);
      }, signal);
      // The tool of a killed process may still be running, and may have removed a file before our tool reached it.
      if (wasTried) await requireComplete();
      for (const batch of receipt.batches) await this.#confirmLoaded(receipt, batch, signal);
    }
    if (stretches.length > 0) {
      // Remove the pieces that a killed process left. They are older than this load, so no later load can use them.
      const oldest = Math.min(...receipts.map(({ time }) => time));
      await this.#cleanUp(async () => {
        for (const piece of await this.staging.piecesBefore(job, oldest, signal))
          await this.staging.remove(piece, signal);
      });
    }
    return [];
  }

  discard({ folder }: Receipt, _: boolean, signal: AbortSignal): Promise<void> {
    return this.#cleanUp(() => this.staging.remove(folder, signal));
  }

  async #cleanUp(work: () => Promise<void>): Promise<void> {
    await work().catch((error: unknown) => {
      if (!(error instanceof FatalError)) throw error;
      this.#log.warn(`HFiles that are no longer needed cannot be removed. ${error.message}`);
    });
  }

  async #boundaries(table: string, signal: AbortSignal): Promise<Buffer[]> {
    const ask = (): Promise<Buffer[]> => this.#tables.gateway.boundaries(table, signal);
    if (this.loads) return this.#tables.retrier.retry(ask, signal);
    if (this.#job['hbase.url'] === undefined) return [];
    return ask().catch((error: unknown) => {
      if (!(error instanceof ConnectError)) throw error;
      this.#log.warn(
        `The files of ${table} are not cut at its regions, so loading them takes longer. ${error.message}`,
      );
      return [];
    });
  }

  /**
   * Reads a few rows back to confirm the load. The command can succeed without loading the rows: it may use another
   * cluster, or be a script that hides a failure.
   */
  async #confirmLoaded({ folder, time }: Receipt, batch: Batch, signal: AbortSignal): Promise<void> {
    if (batch.witnesses.length === 0) return;
    const keys = batch.witnesses.map((key) => Buffer.from(key, 'base64'));
    const rows = await this.#tables.rows(batch, keys, signal).catch((error: unknown) => {
      if (!(error instanceof ForbiddenError)) throw error;
      this.#log.warn(
        `No row of ${batch.table} can be read back, so the result of hbase.command is not checked. ${error.message}`,
      );
    });
    if (rows === undefined) return;
    const times = [...rows.values()].flatMap((cells) => [...cells.values()].map(({ timestamp }) => timestamp));
    if (times.some((timestamp) => timestamp > time)) {
      this.#log.warn(
        `${batch.table} has cells with timestamps after this load's (${time}), and HBase shows those. ` +
          'Unless something else has just written them, compare the clocks of its writers.',
      );
    }
    if (times.some((timestamp) => timestamp >= time)) return;
    // Perhaps the rows were only deleted after this piece's time. Remove the piece, so that the next run writes files
    // with a later timestamp, which such a delete does not hide.
    await this.staging.remove(folder, signal);
    throw new FatalError(
      `hbase.command succeeded, but the gateway does not show the rows in ${batch.table}, so no offset was committed. ` +
        'Check that the command loads the cluster of hbase.url, and run the job again.',
    );
  }
}

/** Quotes the text as one argument for a POSIX shell. */
function shellArgument(text: string): string {
  return /^[\w:/.=-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}
