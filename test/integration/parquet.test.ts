import { randomUUID } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { parquetOf } from '../connectors/file-source/parquet/duckdb.ts';
import { fixture } from '../connectors/file-source/printing.ts';
import { createJob } from '../harness/job.ts';
import { createSpace } from '../harness/space.ts';
import { upload, webHdfs } from '../stack/hdfs-files.ts';

test('a Parquet file on HDFS reaches the graph with its typed values intact', async () => {
  const space = await createSpace([
    'TAG typed(flag bool, big int, unsigned string, ratio double, exact string, day date, at datetime, ' +
      'label string, items string, name string, uuid string)',
  ]);
  onTestFinished(() => space.drop());
  const folder = `/tmp/parquet-${randomUUID()}`;
  onTestFinished(async () => void (await webHdfs('DELETE', folder, { op: 'DELETE', recursive: 'true' })));
  await upload(`${folder}/part-0.parquet`, fixture('parquet/types.parquet'));
  const job = createJob(
    space,
    `hdfs.webhdfs: ["${process.env.WEBHDFS_URL}"]
    tags: [{
      name: typed, type.source: parquet, path: "${process.env.HDFS_URL}${folder}", vertex: id
      fields: [flag, long, u64, double, d128, date, local_us, text, list, "user.name", uuid]
      nebula.fields: [flag, big, unsigned, ratio, exact, day, at, label, items, name, uuid]
    }]`,
  );
  const result = await job.run();
  expect(result.status, result.stderr).toBe(0);
  const vertices = await space.vertices('typed');
  expect(Object.keys(vertices)).toEqual(['1', '2', '3']);
  expect(vertices[1]).toEqual({
    flag: true,
    big: -(2n ** 63n),
    unsigned: '18446744073709551615',
    ratio: 1e-5,
    exact: '-1234567890123456789012345678.0123456789',
    day: '2024-02-29',
    at: '2024-02-29T12:34:56.789012',
    label: '图 "x"',
    items: '[9223372036854775807,null]',
    name: 'é',
    uuid: '00112233-4455-6677-8899-aabbccddeeff',
  });
  expect(vertices[2]).toMatchObject({ big: 2n ** 53n + 1n, at: '1969-12-31T23:59:59.999999', label: '', name: null });
  expect(Object.values(vertices[3])).toEqual(Array(11).fill(null));
});

test('a run says when consumers of the previous Avro schema cannot read its records', async () => {
  const space = await createSpace(['TAG t(n int)']);
  onTestFinished(() => space.drop());
  const job = createJob(space, 'tags: [{ name: t, type.source: parquet, path: t.parquet, vertex: id, fields: [n] }]');
  const load = async (n: string) => {
    job.write('t.parquet', await parquetOf(`SELECT 1 AS id, ${n} AS n`));
    const { status, stderr } = await job.run();
    return [status, /the type of (.*) has changed/.exec(stderr)?.[1]];
  };
  expect(await load('1::INT')).toEqual([0, undefined]);
  expect(await load('2::BIGINT')).toEqual([0, '"n"']);
  expect(await load('3::BIGINT')).toEqual([0, undefined]);
  // A consumer of longs can read ints.
  expect(await load('4::INT')).toEqual([0, undefined]);
  expect(await space.vertices('t')).toEqual({ 1: { n: 4n } });
});
