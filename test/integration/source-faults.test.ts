import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { TransactionalProducer } from '../../src/kafka/index.ts';
import { FakeHdfs, refuse } from '../connectors/shared/file-system/hdfs/fake-hdfs.ts';
import { until } from '../harness/cli.ts';
import { createJob, scratch } from '../harness/job.ts';
import { never, openCluster, readTopic } from '../harness/kafka.ts';
import { createSpace, type Space } from '../harness/space.ts';
import { startPrivateBroker } from '../stack/kafka.ts';

const ROWS = 3000;
const FILES = [0, 1, 2];

let space: Space;

beforeAll(async () => {
  space = await createSpace(['hdfs', 'kafka', 'aborted'].map((tag) => `TAG ${tag}(n int)`));
});
afterAll(() => space.drop());

/**
 * A job that reads three files of a megabyte or more each from an HDFS double, which lets the test stop the round at a
 * chosen point. Every file has every key, so a row that is out of order shows.
 */
async function prepare(tag: string) {
  const content = (file: number) =>
    Array.from({ length: ROWS }, (_, row) => `${row % 100},${file * ROWS + row},${'x'.repeat(500)}\n`).join('');
  const hdfs = await FakeHdfs.start(Object.fromEntries(FILES.map((file) => [`/in/${file}.csv`, content(file)])));
  const job = createJob(
    space,
    `hdfs.webhdfs: ["${hdfs.url}"]
     tags: [{ name: ${tag}, type.source: csv, path: "hdfs://cluster/in", vertex: _c0, fields: [_c1], nebula.fields: [n], partition: 1 }]`,
  );
  const topic = `${job.name}.${tag}`;

  /** Starts a run, and resolves when the first file is committed and the last is still to be read. */
  async function startHalfWay(brokers?: string[]) {
    const running = job.start(...(brokers ? ['--set', `kafka.brokers=${brokers}`] : []));
    const { promise: resumed, resolve: resume } = withResolvers();
    hdfs.send = async (bytes, response) => {
      const isLate = running.output.stderr.includes('has started') && bytes.includes(`,${2 * ROWS - 1},`);
      if (!isLate) return response.end(bytes);
      response.write(bytes.subarray(0, -1000));
      if ((await resumed) === 'cut') return response.destroy();
      return response.end(bytes.subarray(-1000));
    };
    await until(async () => expect((await readTopic(topic, brokers)).length).toBeGreaterThanOrEqual(ROWS));
    return { running, resume };
  }

  async function expectWhole({ status, json }: { status: number | null; json: object }, brokers?: string[]) {
    const total = FILES.length * ROWS;
    expect([status, json]).toMatchObject([0, { published: total, rejected: 0 }]);
    const origins = FILES.flatMap((file) => Array.from({ length: ROWS }, (_, row) => `${file}.csv:${row + 1}`));
    expect((await readTopic(topic, brokers)).map(({ headers }) => headers.origin)).toEqual(origins);
    const last = Array.from({ length: 100 }, (_, id) => ({ n: BigInt(total - 100 + id) }));
    expect(await space.vertices(tag)).toEqual({ ...last });
  }
  return { hdfs, topic, startHalfWay, expectWhole };
}

function withResolvers() {
  let resolve!: (how: 'cut' | 'whole') => void;
  return { promise: new Promise((settle) => (resolve = settle)), resolve };
}

describe('a round goes on, with each row published once and in order,', () => {
  it('after an outage of HDFS in mid-file', async () => {
    const { hdfs, startHalfWay, expectWhole } = await prepare('hdfs');
    const { running, resume } = await startHalfWay();
    hdfs.intercept = (_, response) => (refuse(response, 403, 'StandbyException'), true);
    resume('cut');
    await running.logged(/Waiting for the source of hdfs; nothing is lost/);
    hdfs.send = (bytes, response) => response.end(bytes);
    hdfs.intercept = undefined;
    const ended = await running.ended;
    await expectWhole(ended);
    expect(ended.stderr.match(/Waiting for|is back/g)).toEqual(['Waiting for', 'is back']);
  });

  it('after an outage of Kafka that outlasts the session of its sink', { timeout: 400_000 }, async () => {
    const broker = await startPrivateBroker(scratch().folder);
    onTestFinished(() => broker.stop());
    const { startHalfWay, expectWhole } = await prepare('kafka');
    const { running, resume } = await startHalfWay(broker.brokers);
    await broker.kill();
    resume('whole');
    await running.logged(/Waiting for Kafka; nothing is lost/);
    await sleep(1000);
    await broker.start();
    await expectWhole(await running.ended, broker.brokers);
  });

  it('after Kafka has voided its transaction, as it does when an outage lasts a minute', async () => {
    const { topic, startHalfWay, expectWhole } = await prepare('aborted');
    const { running, resume } = await startHalfWay();
    // A timeout raises the producer's epoch in the same way, and leaves the checkpoint as it is.
    await TransactionalProducer.open(openCluster(), `connect-${topic}`, never);
    resume('whole');
    await expectWhole(await running.ended);
  });
});
