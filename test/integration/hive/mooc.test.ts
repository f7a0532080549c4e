import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { ACTIONS, COURSES, moocActions, USERS, writeMooc } from '../../demo/mooc.ts';
import { createJob } from '../../harness/job.ts';
import { createSpace } from '../../harness/space.ts';
import { createWarehouse, literal, type Warehouse } from './warehouse.ts';

const FEATURES = ['feature0', 'feature1', 'feature2', 'feature3'] as const;
const measures = ['duration', ...FEATURES].map((name) => `\`${name}\` double`).join(', ');

let warehouse: Warehouse;
beforeAll(async () => {
  warehouse = await createWarehouse();
  const columns = {
    users: 'userid bigint',
    courses: 'courseid bigint, coursename string',
    actions: `actionid bigint, srcid bigint, dstid string, ${measures}, label boolean`,
  };
  for (const [table, file] of Object.entries(await writeMooc(warehouse.root))) {
    const folder = path.join(warehouse.root, table);
    fs.mkdirSync(folder);
    fs.renameSync(file, path.join(folder, 'rows'));
    await warehouse.query(
      `CREATE EXTERNAL TABLE ${table}(${columns[table as keyof typeof columns]})
       ROW FORMAT DELIMITED FIELDS TERMINATED BY ',' LOCATION ${literal(pathToFileURL(folder).href)}`,
    );
  }
});
afterAll(() => warehouse.close());

test(
  'the MOOC tables load, and verify finds no difference',
  { timeout: 540_000 },
  async () => {
    const space = await createSpace([
      'TAG user(userId int)',
      'TAG course(courseId int, courseName string)',
      `EDGE action(actionId int, ${measures}, label bool)`,
    ]);
    onTestFinished(() => space.drop());
    const job = createJob(
      space,
      `tags: [
      { name: user, type.source: hive, exec: "select userid from ${warehouse.name}.users"
        fields: [userid], nebula.fields: [userId], vertex: userid }
      { name: course, type.source: hive, table: ${warehouse.name}.courses, vertex { field: coursename, policy: hash } }
    ]
    edges: [
      { name: action, type.source: hive, table: ${warehouse.name}.actions
        source: srcid, target { field: dstid, policy: hash }, ranking: actionid }
    ]`,
    );
    const { status, json, stderr } = await job.run('--set', 'kafka.sessionTimeout=30s');
    const total = USERS + COURSES.length + ACTIONS;
    expect([status, json], stderr).toMatchObject([0, { read: total, written: total, rejected: 0 }]);

    expect(await space.count('tag', 'user')).toBe(USERS);
    expect(await space.count('edge', 'action')).toBe(ACTIONS);
    const courses = new Map(Object.entries(await space.vertices('course')).map(([id, row]) => [row.courseName, id]));
    expect([...courses.keys()].sort()).toEqual(COURSES.toSorted());
    for (const { actionid, srcid, dstid, ...properties } of moocActions()) {
      if (actionid % 5003 !== 0 && actionid !== ACTIONS - 1) continue;
      const edge = `${srcid}->hash("${dstid}")@${actionid}`;
      const [{ found }] = await space.query(`FETCH PROP ON action ${edge} YIELD properties(edge) AS found`);
      expect({ ...(found as object) }).toEqual({ actionId: BigInt(actionid), ...properties });
    }
    const verified = await job.command('verify', '--json');
    expect([verified.status, verified.json]).toMatchObject([0, { checked: total, missing: 0, different: 0 }]);
  },
  900_000,
);

test('check and schema know the columns of a query that needs a job, and never show the URL', async () => {
  const space = await createSpace(['TAG course(courseId int, courseName string)']);
  onTestFinished(() => space.drop());
  const job = (query: string) =>
    createJob(
      space,
      `hive.server: "jdbc:hive2://${process.env.HIVE_SERVER}/${warehouse.name};user=etl;password=sesame"
      tags: [{ name: course, type.source: hive, exec: "${query}", fields: [courseId, courseName], vertex: courseid }]`,
    );
  const heavy = (name: string) => job(`select courseid, max(coursename) as ${name} from courses group by courseid`);
  const schema = await heavy('coursename').command('schema');
  expect(schema.stdout).toMatch(/`courseId` int64, `courseName` string/i);
  const check = await heavy('name').command('check');
  expect([check.status, check.stderr]).toEqual([2, expect.stringContaining('there is no column "courseName"')]);
  expect(JSON.stringify([schema.stdout, schema.stderr, check.stdout, check.stderr])).not.toContain('sesame');
});
