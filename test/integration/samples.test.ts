import fs from 'node:fs';
import path from 'node:path';
import { parse } from 'csv-parse/sync';
import { expect, it, onTestFinished } from 'vitest';
import { createJob } from '../harness/job.ts';
import { createSpace, unique } from '../harness/space.ts';
import { upload } from '../stack/hdfs-files.ts';
import { needs, SHARED } from '../harness/requirements.ts';

const sample = (name: string) => fs.readFileSync(path.join(SHARED, 'data', name));
const csv = (name: string): string[][] => parse(sample(name), { bom: true, record_delimiter: ['\r\n', '\n'] });
const jsonLines = (name: string) =>
  String(sample(name))
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
const byKey = <T>(rows: T[], entry: (row: T) => [string, object]) => Object.fromEntries(rows.map(entry));

const places = {
  'local disk': async (set: string) => ({ folder: path.join(SHARED, 'data', set), settings: '' }),
  HDFS: async (set: string) => {
    const folder = `/tmp/${unique(set)}`;
    for (const name of fs.readdirSync(path.join(SHARED, 'data', set)))
      await upload(`${folder}/${name}`, sample(`${set}/${name}`));
    return { folder: process.env.HDFS_URL + folder, settings: `hdfs.webhdfs: ["${process.env.WEBHDFS_URL}"]` };
  },
};

async function load(definitions: string[], vid: string, body: string) {
  const space = await createSpace(definitions, { vid });
  onTestFinished(space.drop);
  const { status, json } = await createJob(space, body).run();
  expect({ status, rejected: json.rejected, written: json.written }).toEqual({
    status: 0,
    rejected: 0,
    written: json.read,
  });
  return space;
}

needs('samples').describe.each(Object.entries(places))('the sample graphs on %s', (_, place) => {
  it('load the basketball files, with a byte-order mark dropped and the last of repeated edges kept', async () => {
    const { folder, settings } = await place('basketball');
    const space = await load(
      [
        'TAG player(name string, age int)',
        'TAG team(name string)',
        'EDGE follow(degree int)',
        'EDGE serve(first int, last int)',
      ],
      'FIXED_STRING(30)',
      `${settings}
      tags: [
        { name: player, type.source: csv, path: "${folder}/vertex_player.csv", vertex: _c0, fields: [_c1, _c2], nebula.fields: [age, name] }
        { name: team, type.source: csv, path: "${folder}/vertex_t*.csv", vertex.field: _c0, fields: [_c1], nebula.fields: [name] }
      ]
      edges: [
        { name: follow, type.source: csv, path: "${folder}/edge_follow.csv", source: _c0, target: _c1, fields: [_c2], nebula.fields: [degree] }
        { name: serve, type.source: csv, path: "${folder}/edge_serve.csv", source: _c0, target: _c1, fields: [_c2, _c3], nebula.fields: [last, first], batch: 7 }
      ]`,
    );
    const serves = csv('basketball/edge_serve.csv');
    const lastServes = byKey(serves, ([from, to, last, first]) => [
      `${from}->${to}@0`,
      { first: BigInt(first), last: BigInt(last) },
    ]);
    expect(Object.keys(lastServes).length).toBeLessThan(serves.length);
    expect(await space.edges('serve')).toEqual(lastServes);
    expect(await space.edges('follow')).toEqual(
      byKey(csv('basketball/edge_follow.csv'), ([from, to, degree]) => [
        `${from}->${to}@0`,
        { degree: BigInt(degree) },
      ]),
    );
    expect(await space.vertices('player')).toEqual(
      byKey(csv('basketball/vertex_player.csv'), ([id, age, name]) => [id, { age: BigInt(age), name }]),
    );
    expect(await space.vertices('team')).toEqual(
      byKey(csv('basketball/vertex_team.csv'), ([id, name]) => [id, { name }]),
    );
  });

  it('load the players from JSON lines', async () => {
    const { folder, settings } = await place('players');
    const space = await load(
      ['TAG player(name string, age int)', 'EDGE follow(likeness double)'],
      'INT64',
      `${settings}
      tags: [{ name: player, type.source: json, path: "${folder}/player.json", vertex: id, fields: [name, age] }]
      edges: [{ name: follow, type.source: json, path: "${folder}/follow.json", source: source, target: target }]`,
    );
    expect(await space.vertices('player')).toEqual(
      byKey(jsonLines('players/player.json'), ({ id, name, age }) => [id, { name, age: BigInt(age) }]),
    );
    expect(await space.edges('follow')).toEqual(
      byKey(jsonLines('players/follow.json'), ({ source, target, likeness }) => [
        `${source}->${target}@0`,
        { likeness },
      ]),
    );
  });

  it("load the MOOC users and courses, with course ids that equal the server's own hash", async () => {
    const { folder, settings } = await place('mooc');
    const space = await load(
      ['TAG user(userId int)', 'TAG course(courseId int, courseName string)'],
      'INT64',
      `${settings}
      tags: [
        { name: user, type.source: csv, path: "${folder}/user.csv", vertex: _c0, fields: [_c0], nebula.fields: [userId] }
        { name: course, type.source: csv, path: "${folder}/course.csv", vertex { field: _c1, policy: hash }, fields: [_c0, _c1], nebula.fields: [courseId, courseName] }
      ]`,
    );
    expect(await space.vertices('user')).toEqual(byKey(csv('mooc/user.csv'), ([id]) => [id, { userId: BigInt(id) }]));
    const courses: Record<string, object> = {};
    for (const [courseId, courseName] of csv('mooc/course.csv')) {
      const [{ id }] = await space.query(`YIELD hash(${JSON.stringify(courseName.trim())}) AS id`);
      courses[String(id)] = { courseId: BigInt(courseId), courseName };
    }
    expect(await space.vertices('course')).toEqual(courses);
  });
});
