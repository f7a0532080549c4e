import type { Json } from '../../../api/index.ts';
import { Notifier, TaskGroup } from '../../../timers/index.ts';
import type { Generation, GroupMember } from '../../../kafka/index.ts';

/**
 * Keeps a process in a consumer group during work that continues across rebalances.
 *
 * `take` creates the membership, and then joins and sends heartbeats in the background. The work calls `settled`
 * whenever it needs the current generation. When the work ends, either side fails or the signal aborts, both sides stop
 * and the member leaves the group.
 */
export class GroupMembership {
  readonly #change = new Notifier();
  #generation: Generation | undefined;

  /** Does `work` as a group member, and then leaves. After each rebalance it joins again with a fresh `note`. */
  static async take<T>(
    member: GroupMember,
    { topics, note }: { topics: ReadonlyMap<string, number>; note: () => Json },
    work: (membership: GroupMembership, signal: AbortSignal) => Promise<T>,
    signal: AbortSignal,
  ): Promise<T> {
    const membership = new GroupMembership();
    const tasks = new TaskGroup(signal);
    let outcome: { result: T } | undefined;
    tasks.start(async (stopped) => {
      for (;;) {
        const generation = (membership.#generation = await member.join(topics, note(), stopped));
        membership.#change.notify();
        const heartbeats = new TaskGroup(stopped, generation.over);
        heartbeats.start((ended) => generation.keepAlive(ended));
        await heartbeats.join();
        stopped.throwIfAborted();
      }
    });
    tasks.start(async (stopped) => {
      outcome = { result: await work(membership, stopped) };
      tasks.stop();
    });
    await tasks.join().finally(() => member.leave());
    if (outcome === undefined) signal.throwIfAborted();
    return (outcome as { result: T }).result;
  }

  /** Waits until no rebalance is known to be under way. */
  async settled(signal: AbortSignal): Promise<Generation> {
    while (this.#generation === undefined || !isCurrent(this.#generation)) await this.#change.wait(signal);
    signal.throwIfAborted();
    return this.#generation;
  }
}

export function isCurrent(generation: Generation): boolean {
  return generation.held() && !generation.over.aborted;
}
