// A real Debezium in a real Connect worker streams PostgreSQL tables. Only `npm run test:compat` runs this.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { partitionsOf } from '../../src/kafka/index.ts';
import { until } from '../harness/cli.ts';
import { createJob } from '../harness/job.ts';
import { newCluster, readTopic } from '../harness/kafka.ts';
import { createSpace, type Space, unique } from '../harness/space.ts';
import { startDebezium } from '../stack/debezium.ts';
import { startPostgres } from '../stack/postgres.ts';
import { needs } from '../harness/requirements.ts';

const UNWRAP = { transforms: 'unwrap', 'transforms.unwrap.type': 'io.debezium.transforms.ExtractNewRecordState' };
const DELETES = 'transforms.unwrap.delete.tombstone.handling.mode';
const SHAPES = {
  envelopes: {},
  marked: { ...UNWRAP, [DELETES]: 'rewrite', 'transforms.unwrap.add.fields': 'table' },
  tombstones: { ...UNWRAP, [DELETES]: 'tombstone' },
};
const NAMES = Object.keys(SHAPES);
/** Text that does not compress, so that PostgreSQL stores it apart from its row. */
const LARGE = "(SELECT string_agg(md5(i::text), '') FROM generate_series(1, 400) i)";
/** For each column of the table that logs only its key, a value that is stored apart. */
const LARGE_VALUES = {
  doc: ['text', LARGE],
  ints: ['int[]', "(SELECT array_agg(('x' || left(md5(i::text), 7))::bit(28)::int) FROM generate_series(1, 3000) i)"],
  uuids: ['uuid[]', '(SELECT array_agg(md5(i::text)::uuid) FROM generate_series(1, 800) i)'],
  texts: ['text[]', `ARRAY[${LARGE}]`],
  raw: ['bytea', `convert_to(${LARGE}, 'UTF8')`],
};
const COLUMNS = Object.keys(LARGE_VALUES);

needs('compat').describe('a real Debezium', () => {
  const stem = unique('pg');
  const topicOf = (shape: string, table: string) => `${stem}_${shape}.public.${table}`;
  const cleanUps: (() => unknown)[] = [];
  let space: Space;
  let sql: (text: string) => string;

  beforeAll(async () => {
    const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'nebula-connect-'));
    cleanUps.push(() => fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
    space = await createSpace(
      NAMES.flatMap((shape) => [
        `TAG person_${shape}(name string, born date, pay double, bio string)`,
        `EDGE follows_${shape}(since int)`,
        `EDGE likes_${shape}()`,
        `TAG page_${shape}(n int, ${COLUMNS.map((name) => `${name} string`)})`,
      ]),
    );
    const postgres = await startPostgres(folder);
    cleanUps.push(space.drop, postgres.stop);
    sql = postgres.sql;
    sql(`
      CREATE TABLE person (id bigint PRIMARY KEY, name text, born date, pay numeric(10, 2), bio text);
      CREATE TABLE follows (id serial PRIMARY KEY, fan bigint NOT NULL, star bigint NOT NULL, since int, UNIQUE (fan, star));
      CREATE TABLE likes (id serial PRIMARY KEY, fan bigint, star bigint);
      CREATE TABLE page (id int PRIMARY KEY, n int, ${Object.entries(LARGE_VALUES).map(([name, [type]]) => `${name} ${type}`)});
      ALTER TABLE person REPLICA IDENTITY FULL;
      ALTER TABLE follows REPLICA IDENTITY FULL;
      INSERT INTO person SELECT i, '人' || i, DATE '1969-12-01' + i, i * 1.25, CASE WHEN i % 5 = 0 THEN ${LARGE} END
        FROM generate_series(1, 50) i;
      INSERT INTO follows (fan, star, since) SELECT i, i + 1, 2000 + i FROM generate_series(1, 30) i;
      INSERT INTO likes (fan, star) VALUES (1, 2);
      ${Object.entries(LARGE_VALUES)
        .map(([name, [, value]], id) => `INSERT INTO page (id, n, ${name}) VALUES (${id}, 0, ${value});`)
        .join('\n')}`);
    const keyed = { 'message.key.columns': 'public.follows:fan,star' };
    const connectors = Object.entries(SHAPES).map(([shape, own]) => [`${stem}_${shape}`, { ...keyed, ...own }]);
    cleanUps.push((await startDebezium(folder, postgres.port, Object.fromEntries(connectors))).stop);
    const cluster = newCluster();
    const topics = NAMES.flatMap((shape) =>
      ['person', 'follows', 'likes', 'page'].map((table) => topicOf(shape, table)),
    );
    await until(async () =>
      expect(partitionsOf(await cluster.partitionCounts(topics))).toHaveLength(topics.length * 3),
    );
    cluster.close();
  }, 900_000);
  afterAll(async () => {
    for (const cleanUp of cleanUps.reverse()) await cleanUp();
  });

  const from = (shape: string, table: string) =>
    `name: ${table}_${shape}, type.source: kafka, topic: ${topicOf(shape, table)}`;
  const plain = (rows: object) =>
    JSON.parse(JSON.stringify(rows, (_, value) => (typeof value === 'bigint' ? Number(value) : value)));
  const table = (key: string, row: string, name: string) =>
    JSON.parse(sql(`SELECT json_object_agg(${key}, ${row}) FROM ${name} t`));

  it('makes the graph equal to the tables, from envelopes and from flattened rows', async () => {
    const sinks = NAMES.map((shape) =>
      createJob(
        space,
        `tags: [{ ${from(shape, 'person')}, vertex: id, fields: [name, born, pay, bio] }]
         edges: [{ ${from(shape, 'follows')}, source: fan, target: star, fields: [since] }]`,
      ).start('--follow'),
    );
    const becomesEqual = async () => {
      const people = table('id', "to_jsonb(t) - 'id'", 'person');
      const edges = table("fan || '->' || star || '@0'", "json_build_object('since', since)", 'follows');
      for (const shape of NAMES) {
        await until(async () => expect(plain(await space.vertices(`person_${shape}`)), shape).toEqual(people));
        await until(async () => expect(plain(await space.edges(`follows_${shape}`)), shape).toEqual(edges));
      }
    };
    await becomesEqual();
    sql(`
      INSERT INTO person VALUES (9007199254740993, 'quote " and \\ slash', NULL, -0.01, ${LARGE});
      UPDATE person SET name = name || '!' WHERE id % 2 = 1;
      UPDATE person SET id = id + 100 WHERE id BETWEEN 8 AND 16;
      UPDATE person SET bio = NULL WHERE id = 20;
      DELETE FROM person WHERE id BETWEEN 30 AND 40;
      INSERT INTO person (id, name) VALUES (35, 'again');
      UPDATE follows SET star = star + 7 WHERE fan % 3 = 0;
      UPDATE follows SET since = 1999 WHERE fan % 4 = 0;
      DELETE FROM follows WHERE fan > 20;
      INSERT INTO follows (fan, star, since) SELECT i, i + 1, 1 FROM generate_series(25, 28) i;`);
    await becomesEqual();
    for (const sink of sinks) {
      const { status, stderr, json } = await sink.stop();
      expect([status, json.rejected, stderr.match(/warning.*/)]).toEqual([0, 0, null]);
    }
  });

  it('never has a placeholder stored over a large value, where a table logs only its key', async () => {
    const jobs = NAMES.map((shape) => createJob(space, `tags: [{ ${from(shape, 'page')}, vertex: id }]`));
    const settle = (records: number) =>
      Promise.all(
        NAMES.map((shape) => until(async () => expect(await readTopic(topicOf(shape, 'page'))).toHaveLength(records))),
      );
    await settle(COLUMNS.length);
    for (const job of jobs) expect((await job.run()).json).toMatchObject({ written: COLUMNS.length });
    const before = await space.vertices('page_envelopes');
    expect(COLUMNS.map((name, id) => String(before[id][name]).length > 10_000)).not.toContain(false);
    sql('UPDATE page SET n = 1');
    await settle(2 * COLUMNS.length);
    for (const [index, job] of jobs.entries()) {
      expect(await job.run()).toMatchObject({ status: 3, json: { written: 0, rejected: COLUMNS.length } });
      expect(await space.vertices(`page_${NAMES[index]}`)).toEqual(before);
      const letters = await readTopic(job.deadLetterTopic);
      expect(letters.map(({ headers }) => headers['nebula-connect.column']).sort()).toEqual(COLUMNS.toSorted());
    }
  });

  it.each(['envelopes', 'marked'])("has an edge's surrogate key warned of: %s", async (shape) => {
    const job = createJob(space, `edges: [{ ${from(shape, 'likes')}, source: fan, target: star, fields: [] }]`);
    await until(async () => expect(await readTopic(topicOf(shape, 'likes'))).toHaveLength(1));
    expect((await job.run()).stderr.match(/warning: .*message\.key\.columns to TABLE:fan,star/g)).toHaveLength(1);
  });
});
