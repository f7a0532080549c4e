import { getEventListeners } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Notifier, TaskGroup } from '../../src/timers/index.ts';

const untilStopped = (signal: AbortSignal) => new Notifier().wait(signal);

test('the first failure stops the other tasks, and is thrown once they have all ended', async () => {
  const tasks = new TaskGroup();
  tasks.start(async (signal) => {
    await untilStopped(signal).catch(() => setImmediate());
    throw new Error('second');
  });
  let woundUp = false;
  tasks.start((signal) => untilStopped(signal).finally(() => setImmediate().then(() => (woundUp = true))));
  tasks.start(() => Promise.reject(new Error('first')));
  await expect(tasks.join()).rejects.toThrow('first');
  expect(woundUp).toBe(true);
});

test('a task that throws before it returns a promise fails like any other', async () => {
  const tasks = new TaskGroup();
  tasks.start(untilStopped);
  tasks.start(() => {
    throw new Error('at once');
  });
  await expect(tasks.join()).rejects.toThrow('at once');
});

test.each([undefined, new Error('a reason of its own')])('a parent that aborts with %s is no failure', async (why) => {
  const [idle, parent] = [new AbortController(), new AbortController()];
  const tasks = new TaskGroup(idle.signal, parent.signal);
  tasks.start(untilStopped);
  parent.abort(why);
  await expect(tasks.join()).resolves.toBeUndefined();
  expect(new TaskGroup(parent.signal).signal.aborted).toBe(true);
});

test("an abort that is not the group's own is a failure", async () => {
  const tasks = new TaskGroup();
  tasks.start(() => untilStopped(AbortSignal.abort()));
  await expect(tasks.join()).rejects.toMatchObject({ name: 'AbortError' });
});

test('joining waits for tasks that tasks start, and leaves no listener on the parent', async () => {
  const parent = new AbortController().signal;
  const tasks = new TaskGroup(parent);
  let finished = false;
  tasks.start(() => setImmediate().then(() => tasks.start(() => setImmediate().then(() => (finished = true)))));
  await tasks.join();
  expect(finished).toBe(true);
  expect(getEventListeners(parent, 'abort')).toEqual([]);
});
