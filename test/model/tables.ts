// The tables that histories are played on: a folder of partition folders, and a Hive table over such a folder.
import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { literal, type Warehouse } from '../integration/hive/warehouse.ts';
import { unique } from '../harness/space.ts';

export interface Row {
  id: number;
  /** Which of the job's two entries takes it. */
  kind: 'a' | 'b';
  n: number;
}

/** A write, in the steps that a reader could see one by one. */
export type Steps = (() => unknown)[];

export const WRITERS = ['spark', 'spark-dynamic', 'hive'] as const;
export type Writer = (typeof WRITERS)[number];

export class FolderTable {
  readonly folder: string;
  #files = 0;

  constructor(folder: string) {
    this.folder = folder;
    fs.mkdirSync(folder, { recursive: true });
    fs.writeFileSync(path.join(folder, '_SUCCESS'), '');
  }

  /** What an entry says to read it. */
  get source(): string {
    return `type.source: csv, path: "${this.folder}", vertex: _c0, fields: [_c2], nebula.fields: [n]`;
  }

  get kindColumn(): string {
    return '_c1';
  }

  /** Makes the partition, with no rows. */
  create(day: number): Steps {
    return [() => fs.mkdirSync(this.partition(day), { recursive: true })];
  }

  drop(day: number): Steps {
    return [() => fs.rmSync(this.partition(day), { recursive: true })];
  }

  /** The new file's name may sort before or after the others. */
  append(day: number, rows: Row[], first: boolean): Steps {
    const hidden = path.join(this.partition(day), '.arriving');
    return [
      () => this.#write(hidden, rows),
      () => fs.renameSync(hidden, path.join(this.partition(day), `${first ? 'a' : 'z'}-${this.#files++}`)),
    ];
  }

  /** Changes no row. */
  analyse(day: number): Steps {
    return [() => fs.writeFileSync(path.join(this.partition(day), '_statistics'), String(this.#files++))];
  }

  overwrite(day: number, rows: Row[], writer: Writer | 'server'): Steps {
    const partition = this.partition(day);
    const staging = {
      spark: path.join(this.folder, '_temporary'),
      'spark-dynamic': path.join(this.folder, `.spark-staging-${this.#files}`),
      hive: path.join(partition, `.hive-staging_hive_${this.#files}`),
    }[writer === 'server' ? 'hive' : writer];
    const halves = [rows.filter((_, at) => at % 2 === 0), rows.filter((_, at) => at % 2 === 1)];
    const files = halves.map((own) => ({ name: `part-${this.#files++}`, own })).filter(({ own }) => own.length > 0);
    const stage = () => {
      fs.mkdirSync(staging, { recursive: true });
      for (const { name, own } of files) this.#write(path.join(staging, name), own);
    };
    const removeFolder = () => fs.rmSync(partition, { recursive: true, force: true });
    const removeFiles = () => {
      for (const name of fs.readdirSync(partition)) if (!name.startsWith('.')) fs.rmSync(path.join(partition, name));
    };
    const moves = files.map(({ name }) => () => {
      fs.mkdirSync(partition, { recursive: true });
      fs.renameSync(path.join(staging, name), path.join(partition, name));
    });
    const commit = () => {
      fs.mkdirSync(partition, { recursive: true });
      fs.rmSync(staging, { recursive: true });
    };
    const succeed = () => fs.writeFileSync(path.join(this.folder, '_SUCCESS'), '');
    // Spark removes the partition first, and makes its _temporary a moment later.
    if (writer === 'spark') return [() => (removeFolder(), stage()), ...moves, commit, succeed];
    if (writer === 'spark-dynamic') return [stage, removeFolder, ...moves, commit, succeed];
    return [stage, removeFiles, ...moves, commit];
  }

  partition(day: number): string {
    return path.join(this.folder, `day=${day}`);
  }

  #write(file: string, rows: Row[]): void {
    fs.writeFileSync(file, rows.map(({ id, kind, n }) => `${id},${kind},${n}\n`).join(''));
  }
}

/** Files are written as in the folder, or by the server itself. The server adds, drops and analyses partitions. */
export class HiveTable extends FolderTable {
  readonly #warehouse: Warehouse;
  readonly #name: string;

  private constructor(folder: string, warehouse: Warehouse) {
    super(folder);
    this.#warehouse = warehouse;
    this.#name = `${warehouse.name}.${unique('t')}`;
  }

  static async create(folder: string, warehouse: Warehouse): Promise<HiveTable> {
    const table = new HiveTable(folder, warehouse);
    await warehouse.query(
      `CREATE EXTERNAL TABLE ${table.#name}(id bigint, kind string, n int) PARTITIONED BY (day int)
       ROW FORMAT DELIMITED FIELDS TERMINATED BY ',' LOCATION ${literal(pathToFileURL(folder).href)}`,
    );
    return table;
  }

  override get source(): string {
    return `type.source: hive, table: ${this.#name}, vertex: id, fields: [n]`;
  }

  override get kindColumn(): string {
    return 'kind';
  }

  override create(day: number): Steps {
    return [() => this.#warehouse.query(`ALTER TABLE ${this.#name} ADD PARTITION (day=${day})`)];
  }

  override drop(day: number): Steps {
    const remove = () => fs.rmSync(this.partition(day), { recursive: true, force: true });
    return [() => this.#warehouse.query(`ALTER TABLE ${this.#name} DROP PARTITION (day=${day})`), remove];
  }

  override analyse(day: number): Steps {
    return [
      () => this.#warehouse.query(`ANALYZE TABLE ${this.#name} PARTITION (day=${day}) COMPUTE STATISTICS NOSCAN`),
    ];
  }

  override overwrite(day: number, rows: Row[], writer: Writer | 'server'): Steps {
    if (writer !== 'server' || rows.length === 0) return super.overwrite(day, rows, writer);
    const values = rows.map(({ id, kind, n }) => `(${id}, '${kind}', ${n})`).join();
    return [
      () => this.#warehouse.query(`INSERT OVERWRITE TABLE ${this.#name} PARTITION (day=${day}) VALUES ${values}`),
    ];
  }
}
