import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { abortable, Retrier, sleep } from '../../timers/index.ts';
import { FencedError, RecordAccumulator, TransactionalProducer } from '../../kafka/index.ts';
import { type Checkpoint, sourceIndependentParts } from '../state/checkpoints.ts';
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

/** The wait after being fenced. It is long enough for a member to learn that its task was given to another member. */
const FENCED_MILLISECONDS = 1500;
/** Limits each wait, because a timer cannot wait for months and the system clock may be changed during a wait. */
const LONGEST_WAIT = 60_000;

export interface TaskHost {
  readonly follow: boolean;
  readonly ready: Promise<unknown>;
  /** Resolves once it is certain that the task is assigned to this process. */
  whenHeld(signal: AbortSignal): Promise<void>;
  /** Runs a round as soon as the limit on concurrent rounds allows it. */
  inTurn(work: () => Promise<void>, signal: AbortSignal): Promise<void>;
}

/** The round that a task is to do next, and the request that it answers. */
type RoundOrder = Pick<Checkpoint, 'round' | 'served'> & { readonly isFollowUp?: true };

/**
 * Publishes one share of an entry's splits, round after round. Task 0 starts each round, and only after every task has
 * finished the previous one, so rounds never overlap.
 *
 * `SourceGroup` creates every task, and calls `run` while the task is assigned to this process. `run` opens the source
 * and a transactional producer. That fences earlier producers, so only the latest process to run the task can commit.
 * It then repeats: read the checkpoint, wait until a round is due, and run a `TaskRound`. If the task is fenced, it
 * waits until it is sure of its assignment, opens a new producer and resumes from the checkpoint. An abort or any other
 * error ends `run`, which closes the source and the task's Kafka connections.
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
      recordBuilder: new RecordBuilder(services, entry, this.#partitions),
      retrier: new Retrier(`the source of ${entry.id}`, services.log),
      warned: new Set<string>(),
    };
    try {
      for (let fenced: FencedError | undefined; ; await sleep(FENCED_MILLISECONDS, signal)) {
        await this.#host.whenHeld(signal);
        if (fenced) services.log.info(`${entry.id}: the task goes on from its last checkpoint. ${fenced.message}`);
        const producer = await TransactionalProducer.open(cluster, `connect-${this.name}`, signal);
        // Kafka returns the same error if the task was replaced and if its transaction timed out during an outage.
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
    const schedule = new Schedule(this.entry.input.rounds);
    for (;;) {
      await checkpoints.refresh(signal);
      const last = this.#checkpoint(this.#slot);
      const order =
        this.#slot === 0 ? await this.#lead(tools, last, schedule, signal) : await this.#follow(last, signal);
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
      schedule.polled();
      Object.assign(this.#services.counters(this.entry), { fraction: 1, published: true });
    }
  }

  /**
   * Returns a task's checkpoint. If an earlier version of the entry wrote it, only the parts about the topic are kept,
   * because the rest says nothing about the current source.
   */
  #checkpoint(slot: number): Checkpoint {
    const { topic, identity } = this.entry.input;
    const stored = this.#services.checkpoints.source(topic, slot);
    if (stored?.identity === identity) return stored;
    return { ...sourceIndependentParts(stored), identity, phase: 'published', done: 0, digest: '' };
  }

  /**
   * For task 0: waits until a round is due and returns it. Returns `undefined` if it changed the checkpoint instead.
   */
  async #lead(
    tools: TaskTools,
    last: Checkpoint,
    schedule: Schedule,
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
      const wait = tools.follow && isOver ? schedule.dueAt(last.startedAt) - Date.now() : Infinity;
      if (wait > 0 && isOver && (tools.follow || request?.open)) {
        const followUp = { round: last.round + 1, served, isFollowUp: true } as const;
        if (needsReload(this.#services, this.entry)) return followUp;
        if (siblingDeletions(this.#services, this.entry, last).length > 0) {
          return (await this.#reviewDeletions(tools, last, signal)) ? followUp : undefined;
        }
      }
      if (wait > 0) {
        await checkpoints.changed.wait(signal, Math.min(wait, LONGEST_WAIT));
      } else if (schedule.scheduled || (await this.#poll(tools, last, schedule, signal))) {
        return { round: last.round + 1, served };
      }
    }
  }

  async #poll(tools: TaskTools, checkpoint: Checkpoint, schedule: Schedule, signal: AbortSignal): Promise<boolean> {
    const { heldBy } = checkpoint;
    const [state, ...siblings] = await tools.retrier.retryAndAwait(
      async () => [
        await stateOf(tools.source, { follow: true, withInputs: heldBy !== undefined }, signal),
        ...(heldBy?.siblings ? await siblingStates(this.#services, this.entry, signal) : []),
      ],
      signal,
    );
    schedule.polled();
    const { rounds } = this.entry.input;
    // With either of these settings, every poll of a table starts a round, so no change can be missed.
    if (rounds.pollInterval === undefined && rounds.cursor === undefined) warnOfUnseen(tools, state);
    if (heldBy !== undefined && heldBy.signs !== signsDigest([state, ...siblings])) return true;
    return needsReload(this.#services, this.entry) || modeOf(rounds).needsRound({ ...tools, state, checkpoint });
  }

  /**
   * Handles the siblings' deletions that the sink has written, and returns whether a mirror round is needed. A mirror
   * round finds the affected keys itself. Other modes cannot publish single keys, so a full reload is requested
   * instead.
   */
  async #reviewDeletions({ producer }: TaskTools, last: Checkpoint, signal: AbortSignal): Promise<boolean> {
    const [services, { entry }] = [this.#services, this];
    const { topic, rounds } = entry.input;
    const ranges = siblingDeletions(services, entry, last);
    const affected = await isAffected(services, entry, ranges, signal);
    if (affected && rounds.mode === 'mirror') return true;
    const accumulator = new RecordAccumulator();
    if (affected) {
      services.checkpoints.putReload(accumulator, topic, randomUUID());
      services.log.info(
        `${entry.id}: every row is published again, since a mirror has given up some of the same keys.`,
      );
    }
    // A mirror that postponed its deletions still has to take over the keys that were handed to it earlier.
    const isTaken = siblingDeletions(services, entry, last, 'taken').every(({ topic: own, from }) =>
      isDeepStrictEqual(from, last.siblings?.[own]?.checked),
    );
    services.checkpoints.putSource(accumulator, topic, { ...last, siblings: afterDeletions(last, ranges, isTaken) });
    await producer.send(accumulator, signal);
    await producer.commit(signal);
    return false;
  }

  /** For the other tasks: waits until task 0 is at a round that this task has not published, and returns that round. */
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

/** Whether a task has published its part of task 0's current round. */
export function isCaughtUp(task: Checkpoint | undefined, lead: Checkpoint): boolean {
  return (
    task?.phase === 'published' &&
    task.identity === lead.identity &&
    task.round === lead.round &&
    task.served === lead.served
  );
}
