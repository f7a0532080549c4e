import { createHash, randomUUID } from 'node:crypto';
import type { Json } from '../api/index.ts';
import { TaskGroup } from '../timers/index.ts';
import type { FlatConfig } from '../job/connect/flat.ts';
import { type Cluster, type Generation, GroupMember } from '../kafka/index.ts';

export interface Member {
  /** A random id that is new each time the worker starts. */
  readonly id: string;
  /** `host:port`, which Connect calls `worker_id`. */
  readonly address: string;
}

/**
 * Tracks the workers of the cluster through their consumer group.
 *
 * The `Worker` creates it and calls `run` once. `run` joins the group, sends heartbeats, and joins again after each
 * rebalance. Each join updates `members` and calls `onChange`. While Kafka is unreachable, `members` keeps the last
 * known list.
 */
export class WorkerMembership {
  readonly self: Member;
  members: readonly Member[] = [];
  #generation: Generation | undefined;

  constructor(address: string) {
    this.self = { id: randomUUID(), address };
  }

  /** Whether the group has recently received a heartbeat from this worker. A rebalance does not make it false. */
  isConnected = false;

  /** Runs until the signal aborts. It always leaves the group at the end, also after an error. */
  async run(cluster: Cluster, groupId: string, onChange: () => void, signal: AbortSignal): Promise<void> {
    const member = new GroupMember(cluster, groupId);
    try {
      for (;;) {
        const generation = (this.#generation = await member.join(new Map(), this.self as unknown as Json, signal));
        this.members = generation.share.notes as unknown as Member[];
        this.isConnected = true;
        onChange();
        const heartbeats = new TaskGroup(signal, generation.over);
        heartbeats.start((stopped) => generation.keepAlive(stopped));
        await heartbeats.join();
        signal.throwIfAborted();
        this.isConnected = this.#generation.held();
      }
    } finally {
      this.isConnected = false;
      await member.leave();
    }
  }
}

/**
 * Returns the worker for each task of a connector. Every worker computes the same result from the same member list.
 * When a worker joins or leaves, no task moves between the other workers. Two workers may disagree for a moment. That
 * is safe, because the connector's own consumer group is what divides the work.
 */
export function placeTasks(name: string, config: FlatConfig, isSource: boolean, members: readonly Member[]): Member[] {
  const limit = (text: string | undefined): number => (Number(text) >= 1 ? Number(text) : 1);
  const slots = Object.entries(config).find(([key]) => /^\w+\.\d+\.tasks$/.test(key))?.[1];
  const most = Math.min(limit(config['tasks.max']), isSource ? limit(slots) : Infinity);
  const rank = ({ address, id }: Member): string =>
    createHash('sha256').update(`${name} ${address}`).digest('hex') + id;
  return members.toSorted((a, b) => (rank(a) < rank(b) ? -1 : 1)).slice(0, most);
}
