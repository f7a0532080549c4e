// How long a generation is sure of its partitions, on a fake clock and with a double for the coordinator.
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Code } from '../../src/kafka/errors.ts';
import { Generation } from '../../src/kafka/group.ts';
import type { Cluster } from '../../src/kafka/index.ts';
import { never } from '../harness/kafka.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function generationWith(heartbeat: () => Promise<number>) {
  const coordinator = async () => ({ request: async () => ({ errorCode: await heartbeat() }) });
  const cluster = { config: { 'kafka.sessionTimeout': 10_000 }, coordinator, forgetRoutes() {} } as unknown as Cluster;
  const ids = { groupId: 'g', groupGenerationId: 1, memberId: 'm' };
  const generation = new Generation(cluster, ids, { partitions: [], notes: [] }, performance.now());
  return { generation, alive: generation.keepAlive(never) };
}

test('a heartbeat that never returns ends the generation when the session would have run out', async () => {
  const { generation, alive } = generationWith(() => new Promise(() => {}));
  await vi.advanceTimersByTimeAsync(9990);
  expect(generation.over.aborted).toBe(false);
  await vi.advanceTimersByTimeAsync(20);
  expect(generation.over.aborted).toBe(true);
  await alive;
  expect(vi.getTimerCount()).toBe(0);
});

test('the session is counted from when a heartbeat was sent, not from its answer', async () => {
  let beats = 0;
  const { generation } = generationWith(() => new Promise((resolve) => beats++ === 0 && setTimeout(resolve, 4000, 0)));
  await vi.advanceTimersByTimeAsync(10_990);
  expect(generation.held()).toBe(true);
  await vi.advanceTimersByTimeAsync(20);
  expect(generation.held()).toBe(false);
});

test('heartbeats keep the partitions through a rebalance, but not past its deadline', async () => {
  let code = 0;
  const { generation } = generationWith(async () => code);
  await vi.advanceTimersByTimeAsync(100_000);
  expect(generation.over.aborted).toBe(false);
  code = Code.rebalanceInProgress;
  await vi.advanceTimersByTimeAsync(29_000);
  expect([generation.over.aborted, generation.held()]).toEqual([true, true]);
  await vi.advanceTimersByTimeAsync(1001);
  expect(generation.held()).toBe(false);
});

test('a refusal that no rebalance explains stops the member with its cause', async () => {
  const { alive } = generationWith(async () => 30);
  await Promise.all([expect(alive).rejects.toThrow('GROUP_AUTHORIZATION_FAILED'), vi.advanceTimersByTimeAsync(1000)]);
});
