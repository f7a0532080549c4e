import { createHash } from 'node:crypto';
import fs from 'node:fs/promises';
import path from 'node:path';
import {
  type Backup,
  ConnectError,
  FatalError,
  JobError,
  type Logger,
  messageOf,
  type RowBatch,
  type TargetScan,
  warnOnce,
} from '../../src/api/index.ts';
import { quote } from '../../src/text/index.ts';
import type { GraphScan } from '../shared/nebula/scan/target-scan.ts';
import { type EntryText, jobText, literal, type Origin } from './job-text.ts';
import { type RowFormat, RowSerializer, ROW_FORMAT_RULES } from './row-files.ts';

export const JOB_FILE = 'load.conf';
const SCHEMA_FILE = 'schema.ngql';
/** Files are written to this subfolder, and are moved to the export folder when all of them are complete. */
const STAGING = '.incomplete';
/** The default of `maxRowBytes`. */
const USUAL_ROW_BYTES = 4 * 1024 * 1024;

export interface FolderOptions {
  readonly format: RowFormat;
  /** The name of the job that loads the folder. */
  readonly job?: string;
  readonly origin: Origin;
}

/**
 * A folder of exported rows, together with the job file that loads them.
 *
 * The caller creates it with `open`, may call `addSchema`, calls `add` for each tag and edge type, and ends with
 * `finish`. All files are first written to a staging subfolder. `finish` moves the job file into place last, so a
 * folder that has a job file is complete. If the export fails before `finish`, only the staging subfolder is left, and
 * the next `open` removes it.
 */
export class ExportFolder implements Backup {
  /** How many rows each file has. */
  readonly counts = new Map<string, number>();
  readonly #folder: string;
  readonly #options: FolderOptions;
  readonly #log: Logger;
  readonly #files: string[] = [];
  readonly #entries = { tags: [] as EntryText[], edges: [] as EntryText[] };

  private constructor(folder: string, options: FolderOptions, log: Logger) {
    [this.#folder, this.#options, this.#log] = [folder, options, log];
  }

  /** The folder must be new or empty, or contain only the staged files of an interrupted export. */
  static async open(folder: string, options: FolderOptions, log: Logger): Promise<ExportFolder> {
    await withDiskErrors(folder, async () => {
      await fs.mkdir(folder, { recursive: true });
      if ((await fs.readdir(folder)).some((name) => name !== STAGING)) {
        throw new JobError(`${folder} is not empty. Name a new folder, or empty this one.`);
      }
      await fs.rm(path.join(folder, STAGING), { recursive: true, force: true });
      await fs.mkdir(path.join(folder, STAGING));
    });
    return new ExportFolder(folder, options, log);
  }

  addSchema(statements: readonly string[]): Promise<void> {
    return this.#stage(SCHEMA_FILE, (file) => file.writeFile(statements.map((own) => `${own};\n`).join(''), 'latin1'));
  }

  async add(scan: TargetScan, batches: () => AsyncIterable<RowBatch>): Promise<void> {
    const { kind, name, selection, keyColumns } = (scan as GraphScan).scanned;
    const { format } = this.#options;
    const names = selection.columns.map((column) => column.name);
    // If a name cannot be written in a job file, throw here and not after all the rows have been exported.
    literal([name, names]);
    const fileName = `${kind}-${safeFileName(name)}.${ROW_FORMAT_RULES[format].extension}`;
    const base64 = new Set<string>();
    let serializer!: RowSerializer;
    const write = async (file: fs.FileHandle): Promise<boolean> => {
      serializer = new RowSerializer(format, names, base64);
      await file.writeFile(ROW_FORMAT_RULES[format].header(names));
      for await (const rows of batches()) {
        const known = base64.size;
        for (const column of rows.schema) if (column.type.kind === 'binary') base64.add(column.name);
        if (base64.size > known) return false;
        this.#warnOfEmptyIds(rows, name, Math.min(2, keyColumns.length));
        await file.writeFile(serializer.serialize(rows));
      }
      return true;
    };
    while (!(await this.#stage(fileName, write))) {
      this.#log.info(
        `${kind} ${name} has text that is not UTF-8, so it is written again with those columns in base64.`,
      );
    }
    this.counts.set(`${kind} ${name}`, serializer.rows);
    if (serializer.rows === 0) return void this.#files.pop();
    this.#entries[`${kind}s`].push({
      name,
      'type.source': format,
      path: fileName,
      ...(kind === 'tag' ? { vertex: names[0] } : { source: names[0], target: names[1], ranking: names[2] }),
      fields: names.slice(keyColumns.length),
      exactIds: true,
      encoding: 'utf-8',
      decimal: '.',
      nullValues: [''],
      ...ROW_FORMAT_RULES[format].settings,
      base64Fields: base64.size > 0 ? [...base64] : undefined,
      maxRowBytes: serializer.longestRow > USUAL_ROW_BYTES ? serializer.longestRow : undefined,
    });
  }

  async finish(): Promise<string> {
    const { job, origin } = this.#options;
    const top = { name: job, 'nebula.schemaFile': this.#files.includes(SCHEMA_FILE) ? SCHEMA_FILE : undefined };
    const text = jobText(top, origin, this.#entries);
    await this.#stage(JOB_FILE, (file) => file.writeFile(text));
    const folder = this.#folder;
    await withDiskErrors(folder, async () => {
      for (const name of this.#files) await fs.rename(path.join(folder, STAGING, name), path.join(folder, name));
      await fs.rm(path.join(folder, STAGING), { recursive: true });
      // Sync the folders to disk. Windows cannot open a folder, and does not need this step.
      for (const own of process.platform === 'win32' ? [] : [folder, path.dirname(folder)]) {
        const handle = await fs.open(own, 'r');
        await handle.sync().finally(() => handle.close());
      }
    });
    return path.join(folder, JOB_FILE);
  }

  #stage<T>(name: string, write: (file: fs.FileHandle) => Promise<T>): Promise<T> {
    return withDiskErrors(this.#folder, async () => {
      const file = await fs.open(path.join(this.#folder, STAGING, name), 'w');
      try {
        const result = await write(file);
        await file.sync();
        if (!this.#files.includes(name)) this.#files.push(name);
        return result;
      } finally {
        await file.close();
      }
    });
  }

  #warnOfEmptyIds(rows: RowBatch, name: string, ids: number): void {
    for (let at = 0; at < rows.length * ids; at++) {
      const [row, column] = [Math.floor(at / ids), at % ids];
      if (rows.start(row, column) < rows.end(row, column)) continue;
      return warnOnce(
        this.#log,
        `A row of ${quote(name)} has the empty string as an id. It is in the file, but no job can load it.`,
      );
    }
  }
}

/**
 * Makes a name safe to use in a file name. A file system may ignore letter case, and some characters have a special
 * meaning in a job's `path`.
 */
function safeFileName(name: string): string {
  if (/^[a-z0-9_]{1,100}$/.test(name)) return name;
  const digest = createHash('sha256').update(name).digest('hex').slice(0, 8);
  return `${name.replace(/[^A-Za-z0-9_]+/g, '_').slice(0, 60)}-${digest}`;
}

async function withDiskErrors<T>(folder: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof ConnectError || (error as NodeJS.ErrnoException).syscall === undefined) throw error;
    throw new FatalError(`Cannot write to ${folder} (${messageOf(error)}). Check its permissions and free space.`);
  }
}
