import { createHash, randomUUID } from 'node:crypto';
import { FatalError, Patience, sleep, type Source, type Split, TaskGroup } from '../api/index.ts';
import { type Cluster, FencedError, Outbox, TransactionalProducer } from '../kafka/index.ts';
import type { Checkpoint } from './checkpoints.ts';
import { Grace } from './grace.ts';
import type { JobServices } from './job-services.ts';
import type { PublishedEntry } from './plan.ts';
import { Publisher } from './publisher.ts';
import { RecordMaker } from './record-maker.ts';

/** How long a task that is told to stop may take to commit what it has read. */
const STOP_MILLISECONDS = 4000;
/** Time enough for a task that has fenced this one to write its own name into the checkpoint. */
const TAKEOVER_MILLISECONDS = 2000;

/** Publishes the rounds of one entry. Of all the tasks for an entry, only the one that started last can commit. */
export class SourceTask {
  readonly entry: PublishedEntry;
  readonly #services: JobServices;
  readonly #cluster: Cluster;
  readonly #source: Source;
  readonly #maker: RecordMaker;
  readonly #patience: Patience;
  readonly #owner = randomUUID();
  #producer: TransactionalProducer | undefined;
  #checkpoint: Checkpoint | undefined;
  /** Whether the round's reading has begun here. An outage starts it again at every try, which is not worth a line. */
  #begun = false;

  constructor(services: JobServices, entry: PublishedEntry, partitions: number) {
    this.entry = entry;
    this.#services = services;
    this.#cluster = services.cluster.fork();
    this.#source = entry.input.connector.open(entry.input.config, services);
    this.#maker = new RecordMaker(services, entry, partitions);
    this.#patience = new Patience(`the source of ${entry.id}`, services.log);
  }

  /** Where the dead letters of the round in hand begin. */
  get deadLettersFrom(): readonly number[] | undefined {
    return this.#checkpoint?.deadLettersFrom;
  }

  /**
   * Fences the entry's earlier tasks. Do it for all entries before any `claim`: a transaction that a killed task left
   * open holds up whoever reads the checkpoints.
   */
  async fence(signal: AbortSignal): Promise<void> {
    this.#producer = await TransactionalProducer.open(this.#cluster, `connect-${this.entry.input.topic}`, signal);
  }

  /** Takes over the entry's checkpoint, starting a new round unless there is one to resume. */
  async claim(signal: AbortSignal): Promise<void> {
    const { checkpoints, deadLetters } = this.#services;
    await checkpoints.refresh(signal);
    const last = checkpoints.source(this.entry.input.topic);
    const resumes = last !== undefined && last.phase !== 'finished' && last.identity === this.entry.input.identity;
    const next = resumes ? last : this.#newRound(last?.round ?? 0, await deadLetters.ends(signal));
    await this.#unlessReplaced(signal, () => this.#store({ ...next, owner: this.#owner }, signal), last?.owner);
  }

  /** Resolves once every row of the round is committed to Kafka. */
  async publish(signal: AbortSignal): Promise<void> {
    await this.#unlessReplaced(signal, () => this.#publish(signal));
    this.#services.tally(this.entry).published = true;
  }

  /** Marks the round as reported, so that the next run starts another. */
  async finish(signal: AbortSignal): Promise<void> {
    await this.#unlessReplaced(signal, () =>
      this.#store({ ...(this.#checkpoint as Checkpoint), phase: 'finished' }, signal),
    );
  }

  async close(): Promise<void> {
    this.#cluster.close();
    await this.#source.close();
  }

  #newRound(last: number, deadLettersFrom: readonly number[]): Checkpoint {
    const { identity } = this.entry.input;
    return { owner: this.#owner, identity, round: last + 1, phase: 'reading', done: 0, digest: '', deadLettersFrom };
  }

  async #store(checkpoint: Checkpoint, signal: AbortSignal): Promise<void> {
    const producer = this.#producer as TransactionalProducer;
    await producer.send(this.#services.checkpoints.putSource(new Outbox(), this.entry.input.topic, checkpoint), signal);
    await producer.commit(signal);
    this.#checkpoint = checkpoint;
  }

  /**
   * Kafka gives one answer both to a task that was replaced and to one whose transaction outlasted an outage. The
   * checkpoint tells them apart: it is still this task's, or that of the `predecessor` which it is about to follow.
   */
  async #unlessReplaced(signal: AbortSignal, work: () => Promise<void>, predecessor?: string): Promise<void> {
    const { checkpoints } = this.#services;
    const confirmOwner = async (): Promise<void> => {
      await checkpoints.refresh(signal);
      this.#checkpoint = checkpoints.source(this.entry.input.topic);
      if (![this.#owner, predecessor].includes(this.#checkpoint?.owner)) throw replaced(this.entry);
    };
    for (;;) {
      try {
        return await work();
      } catch (error) {
        if (!(error instanceof FencedError)) throw error;
      }
      await sleep(TAKEOVER_MILLISECONDS, signal);
      await confirmOwner();
      await this.fence(signal);
      await confirmOwner();
    }
  }

  async #publish(signal: AbortSignal): Promise<void> {
    const publisher = new Publisher(this.#services, this.entry, this.#producer as TransactionalProducer);
    const tasks = new TaskGroup(signal);
    const grace = new Grace(tasks.signal, STOP_MILLISECONDS);
    tasks.start(() => publisher.run(grace.signal));
    tasks.start((stopped) =>
      this.#patience.persistToEnd(() => this.#read(publisher, stopped), stopped).finally(() => publisher.close()),
    );
    await tasks.join().finally(() => grace.end());
    signal.throwIfAborted();
  }

  async #read(publisher: Publisher, signal: AbortSignal): Promise<void> {
    const splits = await this.#source.splits(signal);
    const digests = digestsOf(splits);
    const tally = this.#services.tally(this.entry);
    const advance = (change: Partial<Checkpoint>): Promise<void> =>
      publisher.advance((this.#checkpoint = { ...(this.#checkpoint as Checkpoint), ...change }), signal);

    let { done, position } = this.#checkpoint as Checkpoint;
    if (digests[position === undefined ? done : done + 1] !== this.#checkpoint?.digest) {
      this.#services.log.info(`${this.entry.id}: what was read before has changed, so the round starts again.`);
      [done, position] = [0, undefined];
    } else if (!this.#begun && (done > 0 || position !== undefined)) {
      const from = splits.at(done)?.name;
      this.#services.log.info(`${this.entry.id}: resuming ${from ? `in ${from}` : 'a round that is all in Kafka'}.`);
    }
    this.#begun = true;
    const sizeOf = (some: Split[]): number => some.reduce((sum, { size }) => sum + (size ?? NaN), 0);
    const total = sizeOf(splits);
    for (let behind = sizeOf(splits.slice(0, done)); done < splits.length; position = undefined) {
      const split = splits[done];
      for await (const batch of this.#source.read(split, { columns: this.entry.columns, from: position }, signal)) {
        const encoder =
          batch.rows.length > 0 ? await this.#maker.encoderFor(batch.rows.schema, split, signal) : undefined;
        signal.throwIfAborted();
        try {
          this.#maker.add(batch, split, encoder, publisher);
        } catch (error) {
          publisher.spoil();
          throw error;
        }
        tally.fraction = (behind + (batch.progress ?? 0)) / total || undefined;
        const digest = digests[batch.position === undefined ? done : done + 1];
        await advance({ phase: 'reading', done, position: batch.position, digest });
      }
      behind += split.size ?? NaN;
      await advance({ phase: 'reading', done: ++done, position: undefined, digest: digests[done] });
    }
    tally.fraction = 1;
    await advance({ phase: 'published', done, position: undefined, digest: digests[done] });
  }
}

/** For each n, a digest of the first n splits. The last row for a key wins, so a change early on undoes what follows. */
function digestsOf(splits: readonly Split[]): string[] {
  const digests = [''];
  for (const { id, version } of splits) {
    digests.push(
      createHash('sha256')
        .update(JSON.stringify([digests.at(-1), id, version]))
        .digest('base64url'),
    );
  }
  return digests;
}

function replaced({ id }: PublishedEntry): FatalError {
  return new FatalError(
    `Another process has taken over the source of ${id}, so this one stops; the other goes on from its checkpoint. ` +
      'To share the writing between processes, start the others with --only sink.',
  );
}
