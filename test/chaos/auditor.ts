import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Cluster,
  committedOffsets,
  headersOf,
  headerText,
  keyOf,
  listOffsets,
  scan,
} from '../../src/kafka/index.ts';
import type { StandIn } from '../stack/graphd/server.ts';
import { ENTRIES, ID_PATTERN, type Stream } from './stream.ts';

const PAUSE_MILLISECONDS = 100;

/** Holds the group's offsets, the graph and the dead letters against the stream's model. */
export class Auditor {
  audits = 0;
  /** While set, the graph may be behind the offsets: see "What remains possible" in docs/reference/guarantee.md. */
  excused = false;
  readonly #cluster: Cluster;
  readonly #job: string;
  readonly #standIn: StandIn;
  readonly #stream: Stream;
  /** The key of each dead letter, by `place@offset`. */
  readonly #letters = new Map<string, string>();
  #lettersRead = 0;

  constructor(cluster: Cluster, job: string, standIn: StandIn, stream: Stream) {
    this.#cluster = cluster;
    this.#job = job;
    this.#standIn = standIn;
    this.#stream = stream;
  }

  async run(signal: AbortSignal): Promise<void> {
    for (; ; await sleep(PAUSE_MILLISECONDS, undefined, { signal })) {
      const excused = this.excused;
      const findings = await this.audit(signal);
      if (excused || this.excused) continue;
      this.audits++;
      if (findings.length > 0)
        throw new Error(`A committed offset is ahead of the graph:\n${findings.slice(0, 5).join('\n')}`);
    }
  }

  /** Whatever lies before a committed offset and is neither in the graph, nor superseded there, nor a dead letter. */
  async audit(signal: AbortSignal): Promise<string[]> {
    // A replay moves an offset back and then rewrites older values. A key that was not written while the offsets were
    // being fetched is as it was when the broker answered, so only those are judged.
    const written = new Set<number>();
    const unsubscribe = this.#standIn.onWrite((text) =>
      text.match(ID_PATTERN)?.forEach((id) => written.add(Number(id))),
    );
    const commits = await this.commits(signal).finally(unsubscribe);
    const graph = this.#graph();
    const findings = this.#stream.keys.flatMap(({ id, entry, place, history }) => {
      const due = history.findLastIndex(({ offset }) => offset < commits(place));
      const found = graph.get(`${entry.name} ${id}`);
      if (written.has(id) || history.some(({ value }, at) => at >= due && value === found)) return [];
      const { offset, value } = history[due];
      return [`${place} is at ${commits(place)}, but ${id} is ${found}, and offset ${offset} made it ${value}`];
    });
    const unseen = () =>
      [...this.#stream.planted].filter(
        ([name, { place, offset }]) => offset < commits(place) && !this.#letters.has(name),
      );
    if (unseen().length > 0) await this.#readLetters(signal);
    return [...findings, ...unseen().map(([name]) => `${name} is committed, but is not a dead letter`)];
  }

  /** Resolves once everything that has been produced so far is committed. */
  async caughtUp(signal: AbortSignal): Promise<void> {
    const ends = [...this.#stream.ends];
    for (; ; await sleep(PAUSE_MILLISECONDS, undefined, { signal })) {
      const commits = await this.commits(signal);
      if (ends.every(([place, end]) => commits(place) >= end)) return;
    }
  }

  async commits(signal: AbortSignal): Promise<(place: string) => number> {
    const commits = await committedOffsets(this.#cluster, `connect-${this.#job}-sink`, this.#stream.partitions, signal);
    return (place) => commits.get(place)?.offset ?? 0;
  }

  /** Once all is written. Returns how many dead letters were stored, with those that a replay stored again. */
  async conclude(signal: AbortSignal): Promise<number> {
    const { keys, planted, ends, partitions } = this.#stream;
    assert.deepEqual(
      await listOffsets(this.#cluster, partitions, 'end', signal),
      ends,
      'The topics are not as the model has them.',
    );
    const graph = this.#graph();
    const model = new Map(keys.map(({ id, entry, history }) => [`${entry.name} ${id}`, history.at(-1)!.value]));
    assert.deepEqual(differences(graph, model), [], 'The final graph is not the model.');
    await this.#readLetters(signal);
    const bad = new Map([...planted].map(([name, { key }]) => [name, key]));
    assert.deepEqual(differences(this.#letters, bad), [], 'The dead letters are not the planted rows.');
    return this.#lettersRead;
  }

  #graph(): Map<string, number> {
    const graph = new Map<string, number>();
    for (const { kind, name } of ENTRIES) {
      const ngql = `LOOKUP ON ${name} YIELD ${kind === 'tag' ? 'id(vertex)' : 'src(edge)'} AS id, ${name}.n AS n`;
      for (const { id, n } of this.#standIn.query(ngql)) graph.set(`${name} ${id}`, Number(n));
    }
    return graph;
  }

  async #readLetters(signal: AbortSignal): Promise<void> {
    const stretch = { topic: `${this.#job}-dead-letters`, partition: 0, from: this.#lettersRead };
    for await (const records of scan(this.#cluster, stretch, signal)) {
      for (const record of records) {
        const header = (name: string) => headerText(headersOf(record), `__connect.errors.${name}`);
        this.#letters.set(`${header('topic')}/${header('partition')}@${header('offset')}`, String(keyOf(record)));
        this.#lettersRead = Math.max(this.#lettersRead, record.offset + 1);
      }
    }
  }
}

function differences<T>(found: Map<string, T>, expected: Map<string, T | undefined>): string[] {
  return [...new Set([...found.keys(), ...expected.keys()])]
    .filter((name) => found.get(name) !== expected.get(name))
    .map((name) => `${name} is ${found.get(name)}, not ${expected.get(name)}`);
}
