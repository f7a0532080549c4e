// Plays one history against the built command, and compares the graph with what the table holds.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { type Cluster, headersOf, keyOf, partitionsOf, scan } from '../../src/kafka/index.ts';
import { Dice } from '../chaos/dice.ts';
import { launch } from '../harness/cli.ts';
import { never } from '../harness/kafka.ts';
import { type Space, unique } from '../harness/space.ts';
import type { Warehouse } from '../integration/hive/warehouse.ts';
import { History } from './history.ts';
import { FolderTable, HiveTable } from './tables.ts';

const QUIET_PERIOD = 400;
const WRITES = 6;
/** A run that meets a write may stop for these causes, and for no other. */
const SOURCE_CHANGED = /changed while it was being read|no longer exists|has no files yet|a file was removed while/;

/** The modes of the job's entries. Two entries share the rows by their kind, and write one tag. */
const JOBS = [['mirror'], ['mirror', 'mirror'], ['incremental'], ['mirror', 'mirror'], ['mirror', 'incremental']];

export interface Services {
  /** It has the tag `item(n int)`. */
  space: Space;
  cluster: Cluster;
  /** With it, the history is played on a Hive table. */
  warehouse?: Warehouse;
}

export interface Played {
  writes: number;
  rounds: number;
  kills: number;
}

/** A time in which the graph had to have a key: it had been loaded, and the table has had it ever since. */
interface Stay {
  id: number;
  from: number;
  to?: number;
}

export async function play(seed: number, { space, cluster, warehouse }: Services): Promise<Played> {
  const dice = new Dice(String(seed));
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'nebula-connect-model-'));
  const tableFolder = path.join(folder, 'table');
  const table = warehouse ? await HiveTable.create(tableFolder, warehouse) : new FolderTable(tableFolder);
  const history = new History(dice, table, (seed * 2 + Number(warehouse !== undefined)) * 100);
  const modes = JOBS[seed % JOBS.length];
  const name = unique('model');
  const entries = modes.map((mode, index) => {
    const filter = modes.length > 1 ? `, filter: "${table.kindColumn} = '${'ab'[index]}'"` : '';
    const common = `topic: ${name}.${index}, partition: 2, quietPeriod: ${QUIET_PERIOD}ms, maxDeleteFraction: 1`;
    return `{ name: item, ${table.source}, mode: ${mode}, ${common}${filter} }`;
  });
  const job = path.join(folder, 'job.conf');
  const nebula = `nebula { address.graph: ["${space.address}"], user: root, pswd: nebula, space: ${space.name} }`;
  fs.writeFileSync(job, `name: ${name}, kafka.sessionTimeout: 4s, ${nebula}\ntags: [${entries.join('\n')}]\n`);

  const played = { writes: 0, rounds: 0, kills: 0 };
  const log = [`Seed ${seed}, ${modes.join(' and ')}, on ${warehouse ? 'Hive' : 'a folder'}`];
  const stays: Stay[] = [];
  /** The ids that an incremental entry has had. It deletes nothing, so they may stay, with any value. */
  const undeletable = new Set<number>();
  let running: ReturnType<typeof launch> | undefined;

  const graph = async () => {
    const rows = await space.query(`FETCH PROP ON item ${history.ids} YIELD id(vertex) AS id, item.n AS n`);
    return new Map(rows.map(({ id, n }) => [Number(id), Number(n)]));
  };
  const expectNoneMissing = async () => {
    const present = await graph();
    const missing = stays.filter(({ id, to }) => to === undefined && !present.has(id)).map(({ id }) => id);
    expect(missing, 'rows that the table had throughout').toEqual([]);
  };
  const startRound = () => {
    running = launch(['run', job, '--json']);
    played.rounds++;
    log.push('a round starts');
  };
  /** Waits for the round, and kills it if it has not ended by then. */
  const endRound = async (milliseconds: number) => {
    if (running === undefined) return undefined;
    const timer = setTimeout(running.stop, milliseconds, 'SIGKILL');
    const ended = await running.ended;
    clearTimeout(timer);
    running = undefined;
    log.push(
      `it ends with ${ended.status ?? 'a kill'}`,
      ...ended.stderr
        .split('\n')
        .filter(Boolean)
        .map((line) => `  ${line}`),
    );
    if (ended.status === null) played.kills++;
    else if (ended.status !== 0) expect(ended.stderr).toMatch(SOURCE_CHANGED);
    await expectNoneMissing();
    return ended;
  };
  const expectModel = async () => {
    await endRound(dice.between(0, 3000));
    await sleep(QUIET_PERIOD + 100);
    startRound();
    const { status, stderr } = (await endRound(170_000)) as { status: number | null; stderr: string };
    expect(status).toBe(0);
    // An empty table is worth a warning, and so is a wait for the group of a process that was killed.
    expect(
      stderr
        .split('\n')
        .filter((line) => /warning/.test(line) && !/holds no data|no partitions|Waiting for/.test(line)),
    ).toEqual([]);
    const present = await graph();
    const winners = modes.map((_, index) => history.winners(({ kind }) => modes.length === 1 || kind === 'ab'[index]));
    for (const id of history.ids) {
      const values = winners.flatMap((own) => own.get(id)?.n ?? []);
      const isOpen = undeletable.has(id) && (values.length === 0 || modes.length > 1);
      if (values.length > 0) expect(present.has(id), `id ${id % 100} is in the graph`).toBe(true);
      if (!isOpen) expect(values.length > 0 ? values : [undefined], `id ${id % 100}`).toContain(present.get(id));
      if (values.length > 0 && !stays.some((own) => own.id === id && own.to === undefined))
        stays.push({ id, from: Date.now() });
    }
  };
  const write = async ({ title, steps }: ReturnType<History['next']>, disturbs: boolean) => {
    played.writes++;
    const kept = history.winners();
    for (const stay of stays) if (!kept.has(stay.id)) stay.to ??= Date.now();
    const incremental = modes.indexOf('incremental');
    for (const id of history.winners(({ kind }) => incremental === 0 || (incremental === 1 && kind === 'b')).keys())
      undeletable.add(id);
    for (const [index, step] of steps.entries()) {
      await step();
      log.push(`${title} (step ${index + 1} of ${steps.length})`);
      if (!disturbs) continue;
      if (running === undefined && dice.chance(0.3)) startRound();
      if (running === undefined) continue;
      // The write stands still for a whole round, or goes on while the round reads.
      if (dice.chance(0.3)) await endRound(dice.between(300, 6000));
      else await sleep(dice.between(0, 800));
      await expectNoneMissing();
    }
  };

  try {
    for (let days = 0; days < 2; days++) await write(history.add(), false);
    await expectModel();
    for (let writes = 1; writes <= WRITES; writes++) {
      await write(history.next(), true);
      if (writes === WRITES || dice.chance(0.15)) await expectModel();
    }
    // A look at the graph could miss a row that was deleted and soon written again. The topics cannot.
    for (const { id, at } of await tombstones(
      cluster,
      modes.map((_, index) => `${name}.${index}`),
    )) {
      const broken = stays.filter((own) => own.id === id && own.from < at && at < (own.to ?? Infinity));
      expect(broken, `a tombstone for id ${id % 100}`).toEqual([]);
    }
    return played;
  } catch (error) {
    (error as Error).message += `\n${log.join('\n')}`;
    throw error;
  } finally {
    await (running as ReturnType<typeof launch> | undefined)?.stop('SIGKILL');
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

/** Those that delete a row. One that names a next owner does not. */
async function tombstones(cluster: Cluster, topics: string[]): Promise<{ id: number; at: number }[]> {
  const found = [];
  for (const place of partitionsOf(await cluster.retry(() => cluster.partitionCounts(topics), never))) {
    for await (const records of scan(cluster, place, never)) {
      for (const record of records) {
        if (record.valueStart >= 0 || headersOf(record).some(([header]) => header === 'heir')) continue;
        found.push({ id: Number(JSON.parse(String(keyOf(record)))[0]), at: record.timestamp });
      }
    }
  }
  return found;
}
