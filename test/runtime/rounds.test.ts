import fc from 'fast-check';
import { expect, it } from 'vitest';
import { type SourceMemberMetadata, assignTasks } from '../../src/runtime/source/task-assignment.ts';
import { Schedule } from '../../src/runtime/source/schedule.ts';

const metadata = (
  member: string,
  tasks: string[],
  running: string[] = [],
  identity = 'v1',
  since = 0,
): SourceMemberMetadata => ({
  member,
  since,
  running,
  able: tasks.map((task) => [task, identity]),
});

it('tasks are shared evenly, alike by every member, and a newcomer takes no more than its share from the others', () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 30 }), fc.integer({ min: 1, max: 6 }), (taskCount, memberCount) => {
      const tasks = Array.from({ length: taskCount }, (_, n) => `t${n}`);
      const members = Array.from({ length: memberCount }, (_, n) => `m${n}`);
      const before = assignTasks(members.map((member) => metadata(member, tasks)));
      const allMetadata = [...members, 'late'].map((member) =>
        metadata(
          member,
          tasks,
          tasks.filter((task) => before.get(task) === member),
        ),
      );
      const after = assignTasks(allMetadata);
      expect(assignTasks(allMetadata.toReversed())).toEqual(after);
      const loads = allMetadata.map(({ member }) => tasks.filter((task) => after.get(task) === member).length);
      expect(Math.max(...loads) - Math.min(...loads)).toBeLessThanOrEqual(1);
      expect(tasks.filter((task) => after.get(task) !== before.get(task)).length).toBe(loads.at(-1));
    }),
    { seed: 4 },
  );
});

it('a task goes to the member with the newest version of its entry', () => {
  const owners = assignTasks([metadata('old', ['a', 'b'], ['a', 'b']), metadata('new', ['a'], [], 'v2', 1)]);
  expect(Object.fromEntries(owners)).toEqual({ a: 'new', b: 'old' });
});

it('a schedule is read in its zone, and is due once however many times were missed', () => {
  const schedule = new Schedule({ schedule: '0 2 * * *', scheduleTimeZone: 'Asia/Shanghai' } as never);
  expect(schedule.dueAt(undefined)).toBe(0);
  expect(schedule.dueAt(Date.parse('2024-01-01T00:00:00Z'))).toBe(Date.parse('2024-01-01T18:00:00Z'));
  expect(schedule.dueAt(Date.parse('2024-01-09T18:00:00.010Z'))).toBe(Date.parse('2024-01-10T18:00:00Z'));
});
