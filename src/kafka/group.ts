import { setMaxListeners } from 'node:events';
import { type Json, RetriableError } from '../api/index.ts';
import { abortable, sleep, TaskGroup } from '../timers/index.ts';
import { assign, decodeAssignment, encodeSubscription, type Share } from './assignment.ts';
import { byTopic, type Cluster, partitionName, type TopicPartition } from './cluster.ts';
import { Code, errorFor, isRefusal } from './errors.ts';

/** How long the coordinator waits for a member that is alive to finish its writes and join again. */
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

/** What a group has committed, by `partitionName`. A partition with no commit is left out. */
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

/** Sets the offsets of a group that has no members, and otherwise returns false. An offset of -1 stands for none. */
export async function setOffsets(
  cluster: Cluster,
  groupId: string,
  commits: readonly Commit[],
  signal: AbortSignal,
): Promise<boolean> {
  const outsider = { groupId, groupGenerationId: -1, memberId: '' };
  return new Generation(cluster, outsider, { partitions: [], notes: [] }, 0).commit(commits, signal);
}

/** One member of a consumer group, by Kafka's classic protocol. */
export class GroupMember {
  readonly #cluster: Cluster;
  readonly #groupId: string;
  readonly #exclusive: boolean | undefined;
  #memberId = '';
  #joins = 0;
  #generation: Generation | undefined;

  /** An `exclusive` member is given the whole of its topics, and the others none of them. */
  constructor(cluster: Cluster, groupId: string, { exclusive }: { exclusive?: boolean } = {}) {
    this.#exclusive = exclusive;
    this.#cluster = cluster.fork();
    this.#groupId = groupId;
  }

  /**
   * Joins, or joins again, and resolves with this member's share of the topics, which are given with their numbers of
   * partitions. Every member of the new generation is given the `note` of every other. The last generation is no
   * longer `held`.
   */
  join(topics: ReadonlyMap<string, number>, note: Json, signal: AbortSignal): Promise<Generation> {
    this.#generation?.lose();
    const subscription = encodeSubscription(topics, note, this.#joins++, this.#exclusive);
    return this.#cluster.retry(async () => {
      try {
        return (this.#generation = await this.#join(subscription));
      } catch (error) {
        if (isRefusal(error, Code.unknownMember)) this.#memberId = '';
        throw isRefusal(error, ...SUPERSEDED) ? new RetriableError(error.message) : error;
      }
    }, signal);
  }

  /** Hands the partitions on at once, if Kafka can be reached. */
  async leave(): Promise<void> {
    this.#generation?.lose();
    // A join that is still waiting would hold up this request.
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

/** The time between two rebalances, in which a member has its share of the partitions to itself. */
export class Generation {
  readonly share: Share;
  readonly #cluster: Cluster;
  readonly #ids: { groupId: string; groupGenerationId: number; memberId: string };
  readonly #over = new AbortController();
  /** When the last request that the coordinator accepted was sent. Its clock for this member started no earlier. */
  #heardAt: number;
  /** The same for the last that found no rebalance under way. Heartbeats do not put off the end of one. */
  #calmAt: number;

  constructor(
    cluster: Cluster,
    ids: { groupId: string; groupGenerationId: number; memberId: string },
    share: Share,
    heardAt: number,
  ) {
    this.share = share;
    this.#cluster = cluster;
    this.#ids = ids;
    this.#heardAt = this.#calmAt = heardAt;
    setMaxListeners(0, this.#over.signal);
  }

  /** Aborts when the member has to wind up and join again. */
  get over(): AbortSignal {
    return this.#over.signal;
  }

  /** Whether it is certain that no other member has been given these partitions. Once false it stays so. */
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
    tasks.start((stopped) => this.#beat(stopped).finally(() => tasks.stop()));
    // A heartbeat may be stuck on a dead connection when the time runs out.
    tasks.start(async (stopped) => {
      while (this.held()) await sleep(this.#timeLeft(), stopped);
      tasks.stop();
    });
    await tasks.join();
    signal.throwIfAborted();
  }

  /** Returns false, having stored nothing, if the group has gone on without this generation. */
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
      if (!isRefusal(error, ...SUPERSEDED)) throw error;
      this.lose();
      return false;
    }
  }

  #timeLeft(): number {
    const sessionEnd = this.#heardAt + this.#cluster.config['kafka.sessionTimeout'];
    return Math.min(sessionEnd, this.#calmAt + rebalanceTimeoutOf(this.#cluster)) - performance.now();
  }

  async #beat(signal: AbortSignal): Promise<void> {
    const session = this.#cluster.config['kafka.sessionTimeout'];
    const interval = Math.min(1000, session / 5);
    // Leaves time for another try, over a new connection.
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
        if (errorCode === 0 && !this.over.aborted) this.#calmAt = sentAt;
        pause = interval;
      } catch (error) {
        if (isRefusal(error, ...SUPERSEDED)) this.lose();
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
