import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { scratch } from '../harness/job.ts';
import { ACTION_COLUMNS, COURSES, moocActions, writeMooc } from './mooc.ts';

const rowsOf = (file: string) =>
  readFileSync(file, 'utf8')
    .split('\n')
    .slice(0, -1)
    .map((line) => line.split(','));

describe('the generated MOOC data', () => {
  it('has 7,047 users, 97 courses and as many actions as were asked for, each between a user and a course', async () => {
    const files = await writeMooc(scratch().folder, { actions: 3000 });
    const users = new Set(rowsOf(files.users).map(([id]) => id));
    const courses = new Set(rowsOf(files.courses).map(([, name]) => name));
    const actions = rowsOf(files.actions);
    expect([users.size, courses.size, actions.length]).toEqual([7047, 97, 3000]);
    expect(actions.filter((row) => row.length !== 9 || !users.has(row[1]) || !courses.has(row[2]))).toEqual([]);
    const last = [...moocActions({ actions: 3000 })][2999];
    expect(actions[2999]).toEqual(ACTION_COLUMNS.map((name) => String(last[name])));
  });

  it('depends on the seed alone', () => {
    const first = (actions: number, seed: number) => [...moocActions({ actions, seed })].slice(0, 50);
    expect(first(50, 7)).toEqual(first(80, 7));
    expect(first(50, 7)).not.toEqual(first(50, 8));
  });

  it('has 411,749 actions by default, which reach every course', () => {
    const courses = Array.from(moocActions(), ({ dstid }) => dstid);
    expect([courses.length, new Set(courses)]).toEqual([411_749, new Set(COURSES)]);
  });
});
