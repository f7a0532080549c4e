// Our own command, loading a number of rows to the end.
import { dirname } from 'node:path';
import type { Graph } from '../stack/graphd/client.ts';
import { ACTION_TABLE, actionEntry, actionsCsv, actionsOrc, actionsParquet, fileSource, wideCsv } from './inputs.ts';
import { eventually, type Rig, type Sample } from './rig.ts';

const csvEntry = async (rows: number) => actionEntry(fileSource('csv', await actionsCsv(rows)), false);

function load(rig: Rig, rows: number, entries: string, latencyMs = 0): Promise<Sample> {
  return rig.withJob((job) => rig.load(rows, job.command(entries), { latencyMs }));
}

export async function csv(rig: Rig, rows: number, latencyMs = 0): Promise<Sample> {
  return load(rig, rows, await csvEntry(rows), latencyMs);
}

export async function parquet(rig: Rig, rows: number): Promise<Sample> {
  return load(rig, rows, actionEntry(fileSource('parquet', await actionsParquet(rows))));
}

export async function orc(rig: Rig, rows: number): Promise<Sample> {
  return load(rig, rows, actionEntry(fileSource('orc', await actionsOrc(rows))));
}

export async function hive(rig: Rig, rows: number): Promise<Sample> {
  return rig.withTable(ACTION_TABLE, dirname(await actionsCsv(rows)), (table) =>
    load(rig, rows, actionEntry(`type.source: hive, table: ${table}`)),
  );
}

export async function wide(rig: Rig, rows: number): Promise<Sample> {
  return load(rig, rows, `tags: [{ name: wide, ${fileSource('csv', await wideCsv(rows))}, header: true, vertex: id }]`);
}

/** The sink alone needs a full topic, so the source alone is measured too. */
export async function sides(rig: Rig, rows: number): Promise<{ source: Sample; sink: Sample }> {
  const entry = await csvEntry(rows);
  return rig.withJob(async (job) => ({
    source: await rig.measure(rows, [...job.command(entry), '--only', 'source']),
    sink: await rig.load(rows, [...job.command(entry), '--only', 'sink']),
  }));
}

/** `graph` is a session in an empty space of the real server. The server itself counts what it has. */
export async function real(rig: Rig, rows: number, address: string, graph: Graph): Promise<Sample> {
  const entry = await csvEntry(rows);
  const sample = await rig.withJob((job) => rig.measure(rows, job.command(entry, address)));
  await graph.query('SUBMIT JOB STATS');
  const stats = await eventually(() => graph.query('SHOW STATS'));
  const edges = Number(stats.find(({ Type, Name }) => Type === 'Edge' && Name === 'action')?.Count);
  if (edges !== rows) throw new Error(`${rows} edges were due, but the server has ${edges}.`);
  return sample;
}
