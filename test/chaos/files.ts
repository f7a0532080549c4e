import assert from 'node:assert/strict';
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Cluster, headersOf, headerText, scan } from '../../src/kafka/index.ts';
import type { StandIn } from '../stack/graphd/server.ts';
import type { Dice } from './dice.ts';

const TURN_MILLISECONDS = 1500;
const ROWS_A_FILE = 40;
const MIRRORED_KEYS = 60;
const PARTITIONS = 3;

/** The tags that the job's sources fill: one from files that keep arriving, and one that mirrors a changing file. */
export const FILE_TAGS = ['arrived', 'mirrored'] as const;

export const fileEntries = FILE_TAGS.map(
  (name) =>
    `{ name: ${name}, type.source: csv, path: ${name}, header: true, vertex: id, fields: [n], partition: ${PARTITIONS}
       mode: ${name === 'arrived' ? 'incremental' : 'mirror, maxDeleteFraction: 1'}, pollInterval: 500ms, quietPeriod: 300ms }`,
);

/** Writes the sources' files, and keeps the model of what they should give. */
export class Files {
  rows = 0;
  readonly #folder: string;
  readonly #dice: Dice;
  readonly #model = { arrived: new Map<number, number>(), mirrored: new Map<number, number>() };
  #files = 0;

  constructor(folder: string, dice: Dice) {
    this.#folder = folder;
    this.#dice = dice;
    for (const tag of FILE_TAGS) mkdirSync(join(folder, tag));
    this.#turn();
  }

  async run(signal: AbortSignal): Promise<void> {
    for (await sleep(TURN_MILLISECONDS); !signal.aborted; await sleep(TURN_MILLISECONDS)) this.#turn();
  }

  /** Once all is written: the graph is the model's, and each row that arrived was published exactly once. */
  async conclude(standIn: StandIn, cluster: Cluster, job: string, signal: AbortSignal): Promise<void> {
    for (const tag of FILE_TAGS) {
      const rows = standIn.query(`LOOKUP ON ${tag} YIELD id(vertex) AS id, ${tag}.n AS n`);
      const graph = new Map(rows.map(({ id, n }) => [Number(id), Number(n)]));
      assert.deepEqual(graph, this.#model[tag], `Tag ${tag} is not the model.`);
    }
    const origins: (string | undefined)[] = [];
    for (let partition = 0; partition < PARTITIONS; partition++) {
      for await (const records of scan(cluster, { topic: `${job}.arrived`, partition }, signal)) {
        origins.push(...records.map((record) => headerText(headersOf(record), 'origin')));
      }
    }
    assert.deepEqual(
      [origins.length, new Set(origins).size],
      [this.rows, this.rows],
      'Not every row was published once.',
    );
  }

  /** Half of a new file's rows are new keys, and half change keys of the last few files. */
  #turn(): void {
    const { arrived, mirrored } = this.#model;
    const lines = Array.from({ length: ROWS_A_FILE }, () => {
      const id = this.#dice.chance(0.5) ? arrived.size : Math.max(0, arrived.size - 1 - this.#dice.below(100));
      arrived.set(id, ++this.rows);
      return `${id},${this.rows}`;
    });
    this.#write(`arrived/${String(++this.#files).padStart(6, '0')}.csv`, lines);
    for (let changes = 0; changes < 10; changes++) {
      const id = 1 + this.#dice.below(MIRRORED_KEYS);
      if (this.#dice.chance(0.3)) mirrored.delete(id);
      else mirrored.set(id, this.#files);
    }
    this.#write(
      'mirrored/all.csv',
      [...mirrored.set(0, this.#files)].map((row) => row.join()),
    );
  }

  #write(name: string, lines: string[]): void {
    const draft = join(this.#folder, 'draft.csv');
    writeFileSync(draft, `id,n\n${lines.join('\n')}\n`);
    renameSync(draft, join(this.#folder, name));
  }
}
