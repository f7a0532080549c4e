import { randomUUID } from 'node:crypto';
import { FatalError } from '../../api/index.ts';
import { RecordAccumulator, send } from '../../kafka/index.ts';
import type { RoundRequest } from '../state/checkpoints.ts';
import type { JobServices } from '../job-services.ts';
import type { PublishedEntry } from '../plan.ts';
import { owesFollowUp } from './follow-ups.ts';
import { isCaughtUp } from './source-task.ts';

/**
 * A request for one round of some entries. It is stored in the checkpoints, so any process can run the entries' tasks.
 *
 * `runJob` calls `open`, waits with `published` and `followedUp`, and calls `close` once it has the outcome. If the run
 * fails or is killed, the request stays open, and the next run resumes that round instead of starting another. The
 * waiting methods throw if a run with different settings replaces the request.
 */
export class RequestedRound {
  readonly #services: JobServices;
  readonly #requests: ReadonlyMap<PublishedEntry, RoundRequest>;

  private constructor(services: JobServices, requests: ReadonlyMap<PublishedEntry, RoundRequest>) {
    this.#services = services;
    this.#requests = requests;
  }

  /** `deadLetterEnds` are the dead-letter topic's end offsets before this process could reject any row of the round. */
  static async open(
    services: JobServices,
    entries: readonly PublishedEntry[],
    deadLetterEnds: readonly number[],
    signal: AbortSignal,
  ): Promise<RequestedRound> {
    const { checkpoints } = services;
    await checkpoints.refresh(signal);
    const requests = entries.map((entry): [PublishedEntry, RoundRequest] => {
      const { topic, identity } = entry.input;
      const [earlier, lead] = [checkpoints.request(topic), checkpoints.source(topic, 0)];
      const next = (lead?.round ?? 0) + (lead?.phase === 'reading' && lead.identity === identity ? 0 : 1);
      const resumes = earlier?.open && earlier.identity === identity && earlier.round >= (lead?.round ?? 0);
      const { round, deadLettersFrom } = resumes ? earlier : { round: next, deadLettersFrom: deadLetterEnds };
      return [entry, { identity, round, token: randomUUID(), open: true, deadLettersFrom }];
    });
    const round = new RequestedRound(services, new Map(requests));
    await round.#store((request) => request, signal);
    return round;
  }

  /** Resolves once every row of the round is committed to Kafka. */
  async published(signal: AbortSignal): Promise<void> {
    const { checkpoints } = this.#services;
    const isPublished = ([{ input }, own]: [PublishedEntry, RoundRequest]): boolean => {
      const [request, lead] = [checkpoints.request(input.topic), checkpoints.source(input.topic, 0)];
      if (request?.identity !== own.identity) throw replaced(input.topic);
      if (lead === undefined || lead.served !== request.token) return false;
      const slots = Array.from({ length: input.rounds.tasks }, (_, slot) => checkpoints.source(input.topic, slot));
      return lead.round > request.round || slots.every((task) => isCaughtUp(task, lead));
    };
    while (![...this.#requests].every(isPublished)) await checkpoints.changed.wait(signal);
  }

  /** A value that changes whenever an entry has done a follow-up (see follow-ups.ts). */
  get followUps(): string {
    const leads = [...this.#requests.keys()].map(({ input }) => this.#services.checkpoints.source(input.topic));
    return JSON.stringify(leads.map((lead) => [lead?.reloaded, lead?.restored]));
  }

  /** Resolves once no entry has a follow-up left to do. */
  async followedUp(signal: AbortSignal): Promise<void> {
    const { checkpoints } = this.#services;
    const isDone = (entry: PublishedEntry): boolean => {
      const { topic, identity } = entry.input;
      if (checkpoints.request(topic)?.identity !== identity) throw replaced(topic);
      return !owesFollowUp(this.#services, entry);
    };
    while (![...this.#requests.keys()].every(isDone)) await checkpoints.changed.wait(signal);
  }

  /** Counts the round's dead letters before the offsets `to`. */
  async deadLettersBefore(to: readonly number[], signal: AbortSignal): Promise<number> {
    const starts = new Map([...this.#requests].map(([{ id }, { deadLettersFrom }]) => [id, deadLettersFrom]));
    const from = to.map((end, partition) => Math.min(end, ...[...starts.values()].map((own) => own[partition] ?? end)));
    let letters = 0;
    for await (const { entry, stored } of this.#services.deadLetters.read({ from, to }, signal)) {
      if (stored.offset >= (starts.get(entry)?.[stored.partition] ?? Infinity)) letters++;
    }
    return letters;
  }

  /** Records that the outcome is reported, so that the next run starts a new round. */
  async close(signal: AbortSignal): Promise<void> {
    await this.#services.checkpoints.refresh(signal);
    await this.#store((own, stored) => (stored?.token === own.token ? { ...own, open: false } : undefined), signal);
  }

  async #store(
    change: (own: RoundRequest, stored?: RoundRequest) => RoundRequest | undefined,
    signal: AbortSignal,
  ): Promise<void> {
    const { checkpoints, cluster } = this.#services;
    const accumulator = new RecordAccumulator();
    for (const [{ input }, own] of this.#requests) {
      const request = change(own, checkpoints.request(input.topic));
      if (request !== undefined) checkpoints.putRequest(accumulator, input.topic, request);
    }
    await send(cluster, accumulator, signal);
    await checkpoints.refresh(signal);
  }
}

function replaced(topic: string): FatalError {
  return new FatalError(
    `Another run, with other settings, has taken over the source of topic ${topic}, so this one stops. ` +
      'Give the two jobs different names.',
  );
}
