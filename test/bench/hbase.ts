// `npm run bench:hbase`: Hive tables into a real HBase at full size, with every cell read back by HBase's own client.
import assert from 'node:assert/strict';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { type HBaseClient, startHBaseClient } from '../stack/hbase-client.ts';
import { bulkLoadCommand, provideHBase } from '../stack/hbase.ts';
import { webHdfs } from '../stack/hdfs-files.ts';
import { hiveClient } from '../stack/hive-client.ts';
import { stackFolder } from '../stack/service.ts';
import { linesFile } from './inputs.ts';
import { chosen, positive } from './options.ts';
import * as report from './report.ts';
import { type Job, openRig } from './rig.ts';
import { startMeasured } from './usage.ts';

type Cells = Record<string, string>;
/** What a table should hold: the cells of each id below `ids`, or `undefined` for no row. */
type Model = { ids: number; cells(id: number): Cells | undefined };

const COLUMNS = 'id bigint, name string, score int, note string';
const SPLITS = [...'23456789'];
const SMALL = 1000;

const { values } = parseArgs({ options: { only: { type: 'string' }, rows: { type: 'string', default: '1000000' } } });
const rows = positive('rows', values.rows);
const parts = chosen(values.only, ['rounds', 'memory'] as const);

/** A seventh of the notes are NULL, and each round it is another seventh. */
function cellsOf(id: number, round: number): Cells {
  const cells = { id: String(id), name: `user ${id} of round ${round}`, score: String((id * 7919 + round) % 10_007) };
  return (id + round) % 7 === 0 ? cells : { ...cells, note: (id * 2654435761).toString(36) };
}

/** A folder with the rows that a round has, of those below `ids`. */
async function folderOf(name: string, ids: number, round: number, has?: (id: number) => boolean): Promise<string> {
  const line = (row: number): string => {
    const { id, name, score, note = '\\N' } = cellsOf(row, round);
    return has === undefined || has(row) ? `${id},${name},${score},${note}\n` : '';
  };
  return dirname(await linesFile(`hbase-${name}`, ids, line));
}

/** Gives the number of cells. */
async function readBack(client: HBaseClient, table: string, model: Model): Promise<number> {
  let [wanted, found] = [0, 0];
  for (let id = 0; id < model.ids; id++) wanted += Object.keys(model.cells(id) ?? {}).length;
  let last: { row: string; cells?: Cells } = { row: '' };
  await client.scan(table, ({ row, qualifier, value }) => {
    if (row !== last.row) last = { row, cells: Number(row) < model.ids ? model.cells(Number(row)) : undefined };
    if (last.cells?.id !== row || last.cells[qualifier] !== value) {
      assert.fail(`${table}, row ${row}: ${qualifier} is ${value}, not ${last.cells?.[qualifier]}`);
    }
    found++;
  });
  assert.equal(found, wanted, `${table} has ${found} cells, not ${wanted}`);
  return found;
}

/** Kills the run once `isTime` says so. It is given what the run has logged. */
async function kill(command: string[], when: string, isTime: (log: string) => Promise<boolean>): Promise<void> {
  const { child, ended } = startMeasured(command);
  let log = '';
  child.stderr.on('data', (text) => (log += text));
  while (child.exitCode === null && !(await isTime(log))) await sleep(50);
  child.kill('SIGKILL');
  await assert.rejects(ended, /ended with SIGKILL/, `The run was not killed ${when}:\n${log}`);
  console.log(`Killed ${when}.`);
}

const rig = await openRig([], ['kafka', 'hdfs', 'hive']);
const hbase = await provideHBase(join(stackFolder, 'bench-hbase'));
const client = await startHBaseClient(hbase.conf, join(stackFolder, 'bench-hbase-client.log'));
const tool = JSON.stringify(await bulkLoadCommand(hbase));
const hive = await hiveClient();
const staging = `/tmp/${rig.space}`;

function commandOf(job: Job, entries: string[]): string[] {
  return job.command(`kafka.sessionTimeout: 10s, hive.server: "${process.env.HIVE_SERVER}"
    hdfs.webhdfs: ["${process.env.WEBHDFS_URL}"]
    hbase { url: "${hbase.url}", path: "${process.env.HDFS_URL}${staging}", command: ${tool} }
    tables: [${entries.map((entry) => `{ type.source: hive, rowKey: id, quietPeriod: 0s, ${entry} }`).join('\n')}]`);
}

async function listed(folder: string): Promise<string[]> {
  const listing = await webHdfs('GET', folder, { op: 'LISTSTATUS' }).catch(() => undefined);
  const files = (listing as { FileStatuses: { FileStatus: { pathSuffix: string }[] } } | undefined)?.FileStatuses;
  return files?.FileStatus.map(({ pathSuffix }) => pathSuffix) ?? [];
}

async function rounds(job: Job, small: string, move: (folder: string) => Promise<unknown>): Promise<void> {
  const large = `default.${job.name}`;
  const others = ['snapshot', 'query', 'filter'].map((use) => `${large}_${use}`);
  const location = (folder: string) => `LOCATION "${pathToFileURL(folder).href}"`;
  const TEXT = "ROW FORMAT DELIMITED FIELDS TERMINATED BY ','";
  await hive.query(`CREATE EXTERNAL TABLE ${large}(${COLUMNS}) PARTITIONED BY (day int) ${TEXT}`);
  const unchanging = location(await folderOf('small', SMALL, 1));
  for (const table of others) await hive.query(`CREATE EXTERNAL TABLE ${table}(${COLUMNS}) ${TEXT} ${unchanging}`);
  await client.create(job.name, ['default'], SPLITS);
  const command = commandOf(job, [
    `name: ${job.name}, table: ${large}, mode: incremental`,
    `name: ${job.name}_mirror, table: ${small}, mode: mirror`,
    `name: ${job.name}_snapshot, table: ${others[0]}, columnFamily: d`,
    `name: query, namespace: ${job.name}, exec: "select * from ${others[1]} where id < 500"`,
    `name: ${job.name}_filter, table: ${others[2]}, filter: "id >= 100"`,
  ]);

  /** The second day changes every tenth row and adds some. The third changes every other row. */
  const ids = rows + Math.ceil(rows / 100);
  const days = [(id: number) => id < rows, (id: number) => id % 10 === 0 || id >= rows, (id: number) => id % 2 === 0];
  const isKept = (id: number) => id % 10 !== 3;
  const addDay = async (day: number) => {
    const folder = await folderOf(`day${day}`, ids, day, days[day - 1]);
    await hive.query(`ALTER TABLE ${large} ADD PARTITION (day=${day}) ${location(folder)}`);
  };
  const runAndRead = async (title: string, today: number) => {
    const sample = await rig.measure(rows, command);
    const only = (has: (id: number) => boolean, round = 1): Model => {
      return { ids: SMALL, cells: (id) => (has(id) ? cellsOf(id, round) : undefined) };
    };
    const latest = (id: number): Cells | undefined => {
      const day = days.slice(0, today).findLastIndex((has) => has(id)) + 1;
      return day === 0 ? undefined : { ...cellsOf(id, day), day: String(day) };
    };
    const models = {
      [job.name]: { ids, cells: latest },
      [`${job.name}_mirror`]: today === 1 ? only(() => true) : only(isKept, 2),
      [`${job.name}_snapshot`]: only(() => true),
      [`${job.name}:query`]: only((id) => id < 500),
      [`${job.name}_filter`]: only((id) => id >= 100),
    };
    let cells = 0;
    for (const [table, model] of Object.entries(models)) cells += await readBack(client, table, model);
    assert.deepEqual(await listed(`${staging}/${job.name}`), [], 'Files were left behind.');
    const cost = `${sample.seconds.toFixed(1)} s, ${report.whole(sample.peakMegabytes)} MB`;
    console.log(`${title}: ${cost}; all ${report.whole(cells)} cells of the five tables are right.`);
  };

  const admin = rig.kafka.admin();
  await admin.connect();
  try {
    await addDay(1);
    await runAndRead('First round', 1);
    await addDay(2);
    await move(await folderOf('small-changed', SMALL, 2, isKept));
    await runAndRead('Incremental round', 2);

    await addDay(3);
    const published = async () =>
      (await admin.fetchTopicOffsets(`${job.name}.${job.name}`)).reduce((sum, { high }) => sum + Number(high), 0);
    const before = await published();
    await kill(command, 'while it read Hive', async () => (await published()) > before + rows / 10);
    await kill(command, 'while it wrote HFiles', async () => (await listed(`${staging}/${job.name}`)).length > 0);
    await kill(command, "while HBase's tool ran, which goes on", async (log) => {
      return log.includes('Loading') && sleep(500, true);
    });
    await runAndRead('The same round, to its end', 3);
    await rig.measure(rows, command.with(2, 'verify'));
    console.log('verify finds no difference.');
  } finally {
    await admin.disconnect();
    for (const table of [large, ...others]) await hive.query(`DROP TABLE ${table}`);
  }
}

async function peakAt(size: number): Promise<number> {
  const folder = await folderOf('memory', size, 1);
  return rig.withTable(COLUMNS, folder, (table) =>
    rig.withJob(async (job) => {
      await client.create(job.name, ['default'], SPLITS);
      const sample = await rig.measure(size, commandOf(job, [`name: ${job.name}, table: ${table}`]));
      const ids = Array.from({ length: 1000 }, (_, at) => Math.floor((at * (size - 1)) / 999));
      const found = await client.get(job.name, ids.map(String));
      assert.deepEqual(
        found.map(({ value }) => value),
        ids.flatMap((id) =>
          Object.entries(cellsOf(id, 1))
            .sort()
            .map(([, value]) => value),
        ),
      );
      console.log(report.progressLine({ name: 'snapshot', ...sample }));
      return sample.peakMegabytes;
    }),
  );
}

try {
  console.log(report.describeMachine());
  if (parts.includes('rounds')) {
    const folder = await folderOf('small', SMALL, 1);
    await rig.withTable(COLUMNS, folder, (small, move) => rig.withJob((job) => rounds(job, small, move)));
  }
  if (parts.includes('memory')) {
    const [small, large] = [await peakAt(rows), await peakAt(10 * rows)];
    console.log(`Peak memory at ten times the rows is ${(large / small).toFixed(2)} times as high.`);
    assert(large <= 1.2 * small, 'That is more than 1.2 times.');
  }
} finally {
  client.close();
  await webHdfs('DELETE', staging, { op: 'DELETE', recursive: 'true' });
  await Promise.all([hbase.stop(), hive.close(), rig.close()]);
}
