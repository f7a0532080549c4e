import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { reportIfSlow, Stall, STALL_MILLISECONDS } from '../../src/timers/index.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function task() {
  const lines: string[] = [];
  const status = new Map<object, unknown>();
  const stalled = (stall: object, state: unknown) => void (state ? status.set(stall, state) : status.delete(stall));
  const note = (line: string) => void lines.push(line);
  const log = { info: note, warn: note, meter: { retried() {}, wrote() {}, breaker() {}, stalled } };
  let finish = () => {};
  const work = new Promise<void>((resolve) => (finish = resolve));
  return { log, lines, status: () => [...status.values()], work, finish };
}

test('a slow step is logged once, and is in the status with its latest cause until it ends', async () => {
  const { log, lines, status, work, finish } = task();
  let looks = 0;
  const step = reportIfSlow(work, log, 'source', () => `cause ${++looks}`);
  await vi.advanceTimersByTimeAsync(STALL_MILLISECONDS - 1);
  expect([lines, status()]).toEqual([[], []]);
  await vi.advanceTimersByTimeAsync(STALL_MILLISECONDS + 1);
  expect(lines).toEqual([expect.stringContaining('cause 1')]);
  expect(status()).toEqual([{ reason: 'source', message: expect.stringContaining('cause 2') }]);
  finish();
  await step;
  expect([status(), vi.getTimerCount()]).toEqual([[], 0]);
});

test('a slow step says nothing while another stall of its own task explains it', async () => {
  const [own, other] = [task(), task()];
  const outage = new Stall(own.log, 'outage');
  outage.begin('It is down.');
  for (const { work, log } of [own, other]) void reportIfSlow(work, log, 'write', () => 'a write');
  await vi.advanceTimersByTimeAsync(STALL_MILLISECONDS);
  expect([own.lines, other.lines]).toEqual([['It is down.'], [expect.stringContaining('a write')]]);
  outage.end();
  await vi.advanceTimersByTimeAsync(STALL_MILLISECONDS);
  expect(own.status()).toMatchObject([{ reason: 'write' }]);
});
