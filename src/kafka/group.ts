import { setMaxListeners } from 'node:events';
import { type Json, RetriableError } from '../api/index.ts';
import { abortable, sleep, TaskGroup } from '../timers/index.ts';
import { assign, decodeAssignment, encodeSubscription, type Share } from './assignment.ts';
import { byTopic, type Cluster, partitionName, type TopicPartition } from './cluster.ts';
import { Code, errorFor, isBrokerError } from './errors.ts';

/** How long the coordinator waits for a live member to finish its writes and rejoin. */
const REBALANCE_TIMEOUT = 30_000;
const LEAVE_TIMEOUT = 2000;
const SUPERSEDED = [Code.unknownMember, Code.illegalGeneration, Code.rebalanceInProgress];

function rebalanceTimeoutOf({ config }: Cluster): number {
  return Math.max(REBALANCE_TIMEOUT, config['kafka.sessionTimeout']);
}

export interface Commit extends TopicPartition {
  readonly offset: number;
  readonly metadata: string;
}

/** Returns a group's committed offsets, by `partitionName`. A partition with no committed offset is omitted. */
export function committedOffsets(
  cluster: Cluster,
  groupId: string,
  partitions: readonly TopicPartition[],
  signal: AbortSignal,
): Promise<Map<string, Commit>> {
  const doing = `read the offsets of group ${groupId}`;
  return cluster.retry(async () => {
    const commits = new Map<string, Commit>();
    if (partitions.length === 0) return commits;
    const answer = await (
      await cluster.coordinator('group', groupId)
    ).request<{
      errorCode: number;
      responses: {
        topic: string;
        partitions: { partition: number; offset: string; metadata: string | null; errorCode: number }[];
      }[];
    }>('OffsetFetch', { groupId, topics: byTopic(partitions) }, doing);
    if (answer.errorCode !== 0) throw errorFor(answer.errorCode, doing);
    for (const { topic, partitions: own } of answer.responses) {
      for (const { partition, offset, metadata, errorCode } of own) {
        if (errorCode !== 0) throw errorFor(errorCode, doing);
        const commit = { topic, partition, offset: Number(offset), metadata: metadata ?? '' };
        if (commit.offset >= 0) commits.set(partitionName(commit), commit);
      }
    }
    return commits;
  }, signal);
}

/**
 * Sets the offsets of a group that has no members. Returns false if it has members. An offset of -1 means no offset.
 */
export async function setOffsets(
  cluster: Cluster,
  groupId: string,
  commits: readonly Commit[],
  signal: AbortSignal,
): Promise<boolean> {
  const outsider = { groupId, groupGenerationId: -1, memberId: '' };
  return new Generation(cluster, outsider, { partitions: [], notes: [] }, 0).commit(commits, signal);
}

/**
 * One member of a consumer group, using Kafka's classic group protocol. The owner calls `join`, works with the
 * `Generation` that it returns, and calls `join` again when that generation is over. `join` retries during an outage or
 * a rebalance, and throws on any other error from the broker. The owner calls `leave` last, which also closes the
 * member's connections.
 */
export class GroupMember {
  readonly #cluster: Cluster;
  readonly #groupId: string;
  readonly #exclusive: boolean | undefined;
  #memberId = '';
  #joins = 0;
  #generation: Generation | undefined;

  /** An `exclusive` member gets all the partitions of its topics, and the other members get none of them. */
  constructor(cluster: Cluster, groupId: string, { exclusive }: { exclusive?: boolean } = {}) {
    this.#exclusive = exclusive;
    this.#cluster = cluster.fork();
    this.#groupId = groupId;
  }

  /**
   * Joins or rejoins the group, and resolves with the new generation, which has this member's share of the partitions.
   * `topics` maps each topic to its partition count. Every member of the new generation receives the `note` of every
   * other member. After this call, the previous generation is no longer `held`.
   */
  join(topics: ReadonlyMap<string, number>, note: Json, signal: AbortSignal): Promise<Generation> {
    this.#generation?.lose();
    const subscription = encodeSubscription(topics, note, this.#joins++, this.#exclusive);
    return this.#cluster.retry(async () => {
      try {
        return (this.#generation = await this.#join(subscription));
      } catch (error) {
        if (isBrokerError(error, Code.unknownMember)) this.#memberId = '';
        throw isBrokerError(error, ...SUPERSEDED) ? new RetriableError(error.message) : error;
      }
    }, signal);
  }

  /** Leaves the group. If Kafka is reachable, the other members get the partitions immediately. */
  async leave(): Promise<void> {
    this.#generation?.lose();
    // A join that is still waiting would block this request.
    this.#cluster.disconnect();
    const leaving = async (): Promise<unknown> =>
      (await this.#cluster.coordinator('group', this.#groupId)).request(
        'LeaveGroup',
        { groupId: this.#groupId, memberId: this.#memberId },
        'take a member out of its group',
      );
    if (this.#memberId !== '') await abortable(leaving(), AbortSignal.timeout(LEAVE_TIMEOUT)).catch(() => undefined);
    this.#cluster.close();
  }

  async #join(subscription: Buffer): Promise<Generation> {
    const groupId = this.#groupId;
    const doing = `add a member to group ${groupId}`;
    const sessionTimeout = this.#cluster.config['kafka.sessionTimeout'];
    const rebalanceTimeout = rebalanceTimeoutOf(this.#cluster);
    const groupProtocols = [{ name: 'nebula-connect', metadata: subscription }];
    const coordinator = await this.#cluster.coordinator('group', groupId);
    const joined = await coordinator.request<{
      errorCode: number;
      generationId: number;
      memberId: string;
      members: { memberId: string; memberMetadata: Buffer }[];
    }>(
      'JoinGroup',
      { groupId, sessionTimeout, rebalanceTimeout, memberId: this.#memberId, protocolType: 'consumer', groupProtocols },
      doing,
      rebalanceTimeout + 5000,
    );
    const isNamed = joined.errorCode === Code.memberIdRequired && this.#memberId === '' && joined.memberId !== '';
    if (joined.errorCode === 0 || isNamed) this.#memberId = joined.memberId;
    if (isNamed) return this.#join(subscription);
    if (joined.errorCode !== 0) throw errorFor(joined.errorCode, doing);
    const { generationId, memberId, members } = joined;
    const syncedFrom = performance.now();
    const synced = await coordinator.request<{ errorCode: number; memberAssignment: Buffer }>(
      'SyncGroup',
      { groupId, generationId, memberId, groupAssignment: assign(members) },
      doing,
      rebalanceTimeout + 5000,
    );
    if (synced.errorCode !== 0) throw errorFor(synced.errorCode, doing);
    const ids = { groupId, groupGenerationId: generationId, memberId };
    return new Generation(this.#cluster, ids, decodeAssignment(synced.memberAssignment), syncedFrom);
  }
}

/**
 * The period between two rebalances, in which a member is the only owner of its share of the partitions.
 * `GroupMember.join` creates it. The owner runs `keepAlive` alongside its work, and stores offsets with `commit`. When
 * a rebalance starts, `over` aborts, but the member can still finish its writes and commit while `held` is true. If the
 * session or the rebalance times out, or the group has moved on, `held` becomes false and `over` aborts too.
 */
export class Generation {
  readonly share: Share;
  readonly #cluster: Cluster;
  readonly #ids: { groupId: string; groupGenerationId: number; memberId: string };
  readonly #over = new AbortController();
  /**
   * When we sent the last request that the coordinator accepted. Its session timer for this member started no earlier.
   */
  #heardAt: number;
  /**
   * When we sent the last accepted request that found no rebalance. Heartbeats do not extend a rebalance's deadline.
   */
  #stableAt: number;

  constructor(
    cluster: Cluster,
    ids: { groupId: string; groupGenerationId: number; memberId: string },
    share: Share,
    heardAt: number,
  ) {
    this.share = share;
    this.#cluster = cluster;
    this.#ids = ids;
    this.#heardAt = this.#stableAt = heardAt;
    setMaxListeners(0, this.#over.signal);
  }

  /** Aborts when the member has to finish its work and rejoin. */
  get over(): AbortSignal {
    return this.#over.signal;
  }

  /** Whether it is certain that no other member has been given these partitions. Once it is false, it stays false. */
  held(): boolean {
    if (this.#timeLeft() > 0) return true;
    this.lose();
    return false;
  }

  /** Gives up the partitions. */
  lose(): void {
    this.#heardAt = -Infinity;
    this.#over.abort();
  }

  /** Sends heartbeats until the signal aborts or the partitions are lost. */
  async keepAlive(signal: AbortSignal): Promise<void> {
    const tasks = new TaskGroup(signal);
    tasks.start((stopped) => this.#sendHeartbeats(stopped).finally(() => tasks.stop()));
    // A heartbeat may be stuck on a dead connection when the time runs out.
    tasks.start(async (stopped) => {
      while (this.held()) await sleep(this.#timeLeft(), stopped);
      tasks.stop();
    });
    await tasks.join();
    signal.throwIfAborted();
  }

  /** Commits offsets. If the group has moved on from this generation, it stores nothing and returns false. */
  async commit(commits: readonly Commit[], signal: AbortSignal): Promise<boolean> {
    try {
      await this.#cluster.retry(async () => {
        const { responses } = await this.#ask<{ responses: { partitions: { errorCode: number }[] }[] }>(
          'OffsetCommit',
          { topics: byTopic(commits) },
        );
        const failed = responses.flatMap(({ partitions }) => partitions).find(({ errorCode }) => errorCode !== 0);
        if (failed !== undefined) throw errorFor(failed.errorCode, `commit the offsets of group ${this.#ids.groupId}`);
      }, signal);
      return true;
    } catch (error) {
      if (!isBrokerError(error, ...SUPERSEDED)) throw error;
      this.lose();
      return false;
    }
  }

  #timeLeft(): number {
    const sessionEnd = this.#heardAt + this.#cluster.config['kafka.sessionTimeout'];
    return Math.min(sessionEnd, this.#stableAt + rebalanceTimeoutOf(this.#cluster)) - performance.now();
  }

  async #sendHeartbeats(signal: AbortSignal): Promise<void> {
    const session = this.#cluster.config['kafka.sessionTimeout'];
    const interval = Math.min(1000, session / 5);
    // This timeout leaves time for another try on a new connection.
    const timeout = Math.round((session - interval) / 2);
    for (let pause = interval; this.held();) {
      await sleep(pause, signal);
      if (!this.held()) return;
      const sentAt = performance.now();
      try {
        const { errorCode } = await abortable(this.#ask<{ errorCode: number }>('Heartbeat', {}, timeout), signal);
        if (errorCode === Code.rebalanceInProgress) this.#over.abort();
        else if (errorCode !== 0) throw errorFor(errorCode, `keep a member in group ${this.#ids.groupId}`);
        if (!this.held()) return;
        this.#heardAt = sentAt;
        if (errorCode === 0 && !this.over.aborted) this.#stableAt = sentAt;
        pause = interval;
      } catch (error) {
        if (isBrokerError(error, ...SUPERSEDED)) this.lose();
        else if (error instanceof RetriableError) this.#cluster.forgetRoutes();
        else throw error;
        pause = interval / 4;
      }
    }
  }

  async #ask<T>(api: string, fields: object, timeout?: number): Promise<T> {
    const coordinator = await this.#cluster.coordinator('group', this.#ids.groupId);
    return coordinator.request<T>(api, { ...this.#ids, ...fields }, `serve group ${this.#ids.groupId}`, timeout);
  }
}
