import { createHash, randomUUID } from 'node:crypto';
import type { Json } from '../api/index.ts';
import { TaskGroup } from '../timers/index.ts';
import type { FlatConfig } from '../job/connect/flat.ts';
import { type Cluster, type Generation, GroupMember } from '../kafka/index.ts';

export interface Member {
  /** Differs at each start. */
  readonly id: string;
  /** `host:port`, which Connect calls `worker_id`. */
  readonly address: string;
}

/** The cluster's workers, as their consumer group has them. While Kafka is away, the last list stands. */
export class WorkerMembership {
  readonly self: Member;
  members: readonly Member[] = [];
  #generation: Generation | undefined;

  constructor(address: string) {
    this.self = { id: randomUUID(), address };
  }

  /** Whether the group has lately heard from this worker. A rebalance does not count against that. */
  isInTouch = false;

  /** Runs until the signal aborts, and leaves the group on every way out. */
  async run(cluster: Cluster, groupId: string, onChange: () => void, signal: AbortSignal): Promise<void> {
    const member = new GroupMember(cluster, groupId);
    try {
      for (;;) {
        const generation = (this.#generation = await member.join(new Map(), this.self as unknown as Json, signal));
        this.members = generation.share.notes as unknown as Member[];
        this.isInTouch = true;
        onChange();
        const heartbeats = new TaskGroup(signal, generation.over);
        heartbeats.start((stopped) => generation.keepAlive(stopped));
        await heartbeats.join();
        signal.throwIfAborted();
        this.isInTouch = this.#generation.held();
      }
    } finally {
      this.isInTouch = false;
      await member.leave();
    }
  }
}

/**
 * The worker of each of a connector's tasks. Every worker works out the same from the same list, and one that comes or
 * goes moves no task between the others. Two may disagree for a moment: it is the connector's own group that shares out
 * the work.
 */
export function placeTasks(name: string, config: FlatConfig, isSource: boolean, members: readonly Member[]): Member[] {
  const limit = (text: string | undefined): number => (Number(text) >= 1 ? Number(text) : 1);
  const slots = Object.entries(config).find(([key]) => /^\w+\.\d+\.tasks$/.test(key))?.[1];
  const most = Math.min(limit(config['tasks.max']), isSource ? limit(slots) : Infinity);
  const rank = ({ address, id }: Member): string =>
    createHash('sha256').update(`${name} ${address}`).digest('hex') + id;
  return members.toSorted((a, b) => (rank(a) < rank(b) ? -1 : 1)).slice(0, most);
}
