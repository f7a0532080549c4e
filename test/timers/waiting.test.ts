import { getEventListeners } from 'node:events';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { FatalError, RetriableError } from '../../src/api/index.ts';
import { abortable, backOff, Notifier, Retrier, sleep } from '../../src/timers/index.ts';

let stop: AbortController;
beforeEach(() => {
  vi.useFakeTimers();
  stop = new AbortController();
});
afterEach(() => void vi.useRealTimers());

const leftBehind = () => vi.getTimerCount() + getEventListeners(stop.signal, 'abort').length;

test('a wait leaves no timer or listener behind, whether it ends by a notification, by time or by abort', async () => {
  const notifier = new Notifier();
  const rung = notifier.wait(stop.signal, 1000);
  expect(leftBehind()).toBe(2);
  notifier.notify();
  await rung;
  await Promise.all([sleep(10, stop.signal), vi.advanceTimersByTimeAsync(10)]);
  expect(leftBehind()).toBe(0);
  const stopped = notifier.wait(stop.signal, 1000);
  stop.abort(new Error('why'));
  await expect(stopped).rejects.toThrow('why');
  await expect(notifier.wait(stop.signal, 1000)).rejects.toThrow('why');
  expect(leftBehind()).toBe(0);
});

test.each([2 ** 31, Infinity])('a wait of %d ms, which no timer can hold, does not end at once', async (time) => {
  const woke = vi.fn();
  void sleep(time, stop.signal).then(woke);
  await vi.advanceTimersByTimeAsync(86_400_000);
  expect(woke).not.toHaveBeenCalled();
});

test('abortable work settles as the work does, or as soon as the signal aborts', async () => {
  expect(await abortable(Promise.resolve(1), stop.signal)).toBe(1);
  await expect(abortable(Promise.reject(new Error('own')), stop.signal)).rejects.toThrow('own');
  await vi.advanceTimersByTimeAsync(0);
  expect(leftBehind()).toBe(0);
  const endless = abortable(new Promise(() => {}), stop.signal);
  stop.abort(new Error('why'));
  await expect(endless).rejects.toThrow('why');
});

test('back-off doubles up to its limit, however many tries there have been', () => {
  for (const [attempt, most] of [
    [0, 10],
    [3, 80],
    [5000, 2000],
  ]) {
    const wait = backOff(attempt, 10, 2000);
    expect(wait).toBeGreaterThanOrEqual(most / 2);
    expect(wait).toBeLessThanOrEqual(most);
  }
});

test('each outage is logged once and its end once, however many tasks meet it, and a short one not at all', async () => {
  const lines: string[] = [];
  const retrier = new Retrier('Kafka', { info: (line) => lines.push(line), warn: (line) => lines.push(line) });
  const outage = async (milliseconds: number) => {
    const end = performance.now() + milliseconds;
    const attempt = async () => (performance.now() < end ? Promise.reject(new RetriableError('Down.')) : 'done');
    const tasks = Promise.all([1, 2, 3].map(() => retrier.retry(attempt, stop.signal)));
    await vi.advanceTimersByTimeAsync(milliseconds + 2000);
    expect(await tasks).toEqual(['done', 'done', 'done']);
  };
  await outage(500);
  expect(lines).toEqual([]);
  await outage(60_000);
  await outage(60_000);
  const once = ['Waiting for Kafka; nothing is lost. Down.', 'Kafka is back.'];
  expect(lines).toEqual([...once, ...once]);
  expect(leftBehind()).toBe(0);
});

test('retrying ends on an error that is not retriable, and when the signal aborts', async () => {
  const retrier = new Retrier('Kafka', { info() {}, warn() {} });
  const refused = vi.fn(() => Promise.reject(new FatalError('No.')));
  await expect(retrier.retry(refused, stop.signal)).rejects.toThrow('No.');
  expect(refused).toHaveBeenCalledOnce();
  const waiting = retrier.retry(() => Promise.reject(new RetriableError('Down.')), stop.signal);
  await vi.advanceTimersByTimeAsync(5000);
  stop.abort(new Error('why'));
  await expect(waiting).rejects.toThrow('why');
  expect(leftBehind()).toBe(0);
});

test('a new cause of a lasting outage is logged too, but not one that differs only in a number', async () => {
  const lines: string[] = [];
  const retrier = new Retrier('Kafka', { info: (line) => lines.push(line), warn: (line) => lines.push(line) });
  let cause = '';
  const waiting = retrier.retry(() => Promise.reject(new RetriableError(cause)), stop.signal).catch(() => {});
  for (cause of ['Broker 1 is down.', 'Broker 2 is down.', 'Too few brokers.']) await vi.advanceTimersByTimeAsync(9000);
  stop.abort();
  await waiting;
  expect(lines).toEqual([
    'Waiting for Kafka; nothing is lost. Broker 1 is down.',
    'Still waiting for Kafka. Too few brokers.',
  ]);
});
