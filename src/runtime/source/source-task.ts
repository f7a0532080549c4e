import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { abortable, Retrier, sleep } from '../../timers/index.ts';
import { FencedError, RecordAccumulator, TransactionalProducer } from '../../kafka/index.ts';
import { type Checkpoint, lastingParts } from '../state/checkpoints.ts';
import type { JobServices } from '../job-services.ts';
import type { PublishedEntry } from '../plan.ts';
import { signsDigest } from './completeness.ts';
import { needsReload } from './follow-ups.ts';
import { siblingStates } from './modes/next-owners.ts';
import { modeOf } from './modes/index.ts';
import { RecordBuilder } from './record-builder.ts';
import { stateOf } from './round.ts';
import { afterDeletions, isAffected, siblingDeletions } from './modes/sibling-deletions.ts';
import { TaskRound, type TaskTools, warnOfUnseen } from './task-round.ts';
import { Schedule } from './schedule.ts';
import { watchedSource } from './watched-source.ts';

/** Time enough for a member to learn that its task has been given to another. */
const FENCED_MILLISECONDS = 1500;
/** A timer cannot wait for months, and the clock may be set meanwhile. */
const LONGEST_WAIT = 60_000;

export interface TaskHost {
  readonly follow: boolean;
  readonly ready: Promise<unknown>;
  /** Resolves once it is certain that the task is this process's to run. */
  whenHeld(signal: AbortSignal): Promise<void>;
  /** Runs a round when there is room for one. */
  inTurn(work: () => Promise<void>, signal: AbortSignal): Promise<void>;
}

/** The round that a task is to do next, and the request that it answers. */
type RoundOrder = Pick<Checkpoint, 'round' | 'served'> & { readonly isFollowUp?: true };

/**
 * Publishes one share of an entry's splits, round after round. Task 0 starts each round, and only when every task has
 * finished the last, so rounds never overlap. Of all the processes that run a task, only the latest can commit.
 */
export class SourceTask {
  readonly name: string;
  readonly entry: PublishedEntry;
  readonly #services: JobServices;
  readonly #host: TaskHost;
  readonly #slot: number;
  readonly #partitions: number;

  constructor(services: JobServices, host: TaskHost, entry: PublishedEntry, slot: number, partitions: number) {
    this.name = taskName(entry.input.topic, slot);
    this.entry = entry;
    this.#services = services;
    this.#host = host;
    this.#slot = slot;
    this.#partitions = partitions;
  }

  /** Runs until the signal aborts. */
  async run(signal: AbortSignal): Promise<void> {
    const [services, { entry }] = [this.#services, this];
    const cluster = services.cluster.fork();
    const tools = {
      services,
      entry,
      slot: this.#slot,
      follow: this.#host.follow,
      source: watchedSource(entry.input.connector.open(entry.input.config, services), entry.id, services.log),
      maker: new RecordBuilder(services, entry, this.#partitions),
      retrier: new Retrier(`the source of ${entry.id}`, services.log),
      warned: new Set<string>(),
    };
    try {
      for (let fenced: FencedError | undefined; ; await sleep(FENCED_MILLISECONDS, signal)) {
        await this.#host.whenHeld(signal);
        if (fenced) services.log.info(`${entry.id}: the task goes on from its last checkpoint. ${fenced.message}`);
        const producer = await TransactionalProducer.open(cluster, `connect-${this.name}`, signal);
        // Kafka gives one answer both to a task that was replaced and to one whose transaction outlasted an outage.
        await this.#serve({ ...tools, producer }, signal).catch((error: unknown) => {
          if (!(error instanceof FencedError)) throw error;
          fenced = error;
        });
      }
    } finally {
      cluster.close();
      await tools.source.close();
    }
  }

  async #serve(tools: TaskTools, signal: AbortSignal): Promise<never> {
    const { checkpoints } = this.#services;
    await abortable(this.#host.ready, signal);
    const timetable = new Schedule(this.entry.input.rounds);
    for (;;) {
      await checkpoints.refresh(signal);
      const last = this.#checkpoint(this.#slot);
      const order =
        this.#slot === 0 ? await this.#lead(tools, last, timetable, signal) : await this.#follow(last, signal);
      if (order === undefined) continue;
      const { round, served, isFollowUp } = order;
      const lettersFrom = isFollowUp ? last.lettersFrom : undefined;
      const fresh = { done: 0, position: undefined, digest: '', startedAt: Date.now(), lettersFrom };
      const { keySpace, mapping, input } = this.entry;
      const start: Checkpoint = {
        ...last,
        ...(round !== last.round || last.startedAt === undefined ? fresh : {}),
        ...(input.rounds.mode === 'mirror' ? { keySpace, keyParts: mapping.key.length } : {}),
        round,
        served,
        phase: 'reading',
      };
      const cause = served !== last.served ? 'request' : isFollowUp ? 'follow-up' : 'timetable';
      await this.#host.inTurn(() => new TaskRound(tools, start, cause, signal).run(), signal);
      timetable.polled();
      Object.assign(this.#services.counters(this.entry), { fraction: 1, published: true });
    }
  }

  /** What a task of an earlier version of the entry left says nothing about the source, only about the topic. */
  #checkpoint(slot: number): Checkpoint {
    const { topic, identity } = this.entry.input;
    const stored = this.#services.checkpoints.source(topic, slot);
    if (stored?.identity === identity) return stored;
    return { ...lastingParts(stored), identity, phase: 'published', done: 0, digest: '' };
  }

  /** Gives `undefined` if it has changed the checkpoint instead. */
  async #lead(
    tools: TaskTools,
    last: Checkpoint,
    timetable: Schedule,
    signal: AbortSignal,
  ): Promise<RoundOrder | undefined> {
    const { checkpoints } = this.#services;
    const { topic, identity, rounds } = this.entry.input;
    const others = Array.from({ length: rounds.tasks - 1 }, (_, index) => index + 1);
    for (;;) {
      const request = checkpoints.request(topic);
      const served = request?.open && request.identity === identity ? request.token : last.served;
      const isOver =
        last.phase === 'published' &&
        (last.startedAt === undefined || others.every((slot) => isCaughtUp(this.#checkpoint(slot), last)));
      if (
        served !== last.served &&
        (last.phase === 'reading' || Number(request?.round) <= last.round) &&
        last.startedAt !== undefined
      ) {
        return { round: last.round, served };
      }
      if (served !== last.served && isOver) return { round: last.round + 1, served };
      if (last.phase === 'reading' && (tools.follow || request?.open)) return { round: last.round, served };
      const wait = tools.follow && isOver ? timetable.dueAt(last.startedAt) - Date.now() : Infinity;
      if (wait > 0 && isOver && (tools.follow || request?.open)) {
        const followUp = { round: last.round + 1, served, isFollowUp: true } as const;
        if (needsReload(this.#services, this.entry)) return followUp;
        if (siblingDeletions(this.#services, this.entry, last).length > 0) {
          return (await this.#reviewDeletions(tools, last, signal)) ? followUp : undefined;
        }
      }
      if (wait > 0) {
        await checkpoints.changed.wait(signal, Math.min(wait, LONGEST_WAIT));
      } else if (timetable.scheduled || (await this.#poll(tools, last, timetable, signal))) {
        return { round: last.round + 1, served };
      }
    }
  }

  async #poll(tools: TaskTools, checkpoint: Checkpoint, timetable: Schedule, signal: AbortSignal): Promise<boolean> {
    const { heldBy } = checkpoint;
    const [state, ...siblings] = await tools.retrier.retryAndAwait(
      async () => [
        await stateOf(tools.source, { follow: true, withInputs: heldBy !== undefined }, signal),
        ...(heldBy?.siblings ? await siblingStates(this.#services, this.entry, signal) : []),
      ],
      signal,
    );
    timetable.polled();
    const { rounds } = this.entry.input;
    // With these two settings, every look at a table starts a round.
    if (rounds.pollInterval === undefined && rounds.cursor === undefined) warnOfUnseen(tools, state);
    if (heldBy !== undefined && heldBy.signs !== signsDigest([state, ...siblings])) return true;
    return needsReload(this.#services, this.entry) || modeOf(rounds).hasNews({ ...tools, state, checkpoint });
  }

  /**
   * Deals with the siblings' deletions that the sink has written, and says whether that takes a round. A mirror's round
   * finds the keys itself. Another entry cannot publish single keys, so it is asked for all of its rows.
   */
  async #reviewDeletions({ producer }: TaskTools, last: Checkpoint, signal: AbortSignal): Promise<boolean> {
    const [services, { entry }] = [this.#services, this];
    const { topic, rounds } = entry.input;
    const stretches = siblingDeletions(services, entry, last);
    const affected = await isAffected(services, entry, stretches, signal);
    if (affected && rounds.mode === 'mirror') return true;
    const accumulator = new RecordAccumulator();
    if (affected) {
      services.checkpoints.putReload(accumulator, topic, randomUUID());
      services.log.info(
        `${entry.id}: every row is published again, since a mirror has given up some of the same keys.`,
      );
    }
    // A mirror that held deletions back has still to take over what it inherited before.
    const isTaken = siblingDeletions(services, entry, last, 'taken').every(({ topic: own, from }) =>
      isDeepStrictEqual(from, last.siblings?.[own]?.checked),
    );
    services.checkpoints.putSource(accumulator, topic, { ...last, siblings: afterDeletions(last, stretches, isTaken) });
    await producer.send(accumulator, signal);
    await producer.commit(signal);
    return false;
  }

  async #follow(last: Checkpoint, signal: AbortSignal): Promise<RoundOrder> {
    for (;;) {
      const lead = this.#checkpoint(0);
      if (lead.startedAt !== undefined && !isCaughtUp(last, lead)) return { round: lead.round, served: lead.served };
      await this.#services.checkpoints.changed.wait(signal);
    }
  }
}

export function taskName(topic: string, slot: number): string {
  return slot === 0 ? topic : `${topic}/${slot}`;
}

/** Whether a task has published its part of the round that task 0 is at. */
export function isCaughtUp(task: Checkpoint | undefined, lead: Checkpoint): boolean {
  return (
    task?.phase === 'published' &&
    task.identity === lead.identity &&
    task.round === lead.round &&
    task.served === lead.served
  );
}
