// A few keys of each file are read back after INGEST, because INGEST reports success even if it found no files.
import { ByteWriter } from '../../src/bytes/index.ts';
import { excerpt } from '../../src/text/index.ts';
import { GraphAuditor } from '../shared/nebula/auditor.ts';
import { Binding } from '../shared/nebula/binding.ts';
import { queryAfterPropagation } from '../shared/nebula/catalog.ts';
import type { Graph } from '../shared/nebula/graph.ts';
import { quoteName, vidWriter } from '../shared/nebula/values/index.ts';
import type { LoadedPlan } from './encoding-plan.ts';
import { idBytes, KEY_HEAD, KeyKind, rowLayout } from './layout.ts';
import { literalIn, unpadded } from './literals.ts';
import type { FileNote, Sample } from './manifest.ts';

const SAMPLES_PER_FILE = 4;
/** Each sample is this many times as far into its file as the previous sample. */
const STRIDE = 6;
/** After this many expired rows, the sampler skips ahead in the file. */
const MOST_EXPIRED = 200;
const LONGEST_LITERAL = 200;
const KEYS_PER_FETCH = 200;
/** A row this close to its TTL expiry is not checked, because the server's clock may differ from ours. */
const CLOCK_MARGIN = 5 * 60_000;
/** A TTL column above this value is assumed to be in milliseconds, as it is with storaged's `--ttl_use_ms`. */
const MOST_SECONDS = 1e11;

/** Picks the samples of one file. */
export class Sampler {
  /** The position in the file of the next key that should be passed to `offer`. */
  wanted = 0;
  readonly #plans: readonly LoadedPlan[];
  readonly #width: number;
  readonly #samples: Sample[] = [];
  #inbound: Sample | undefined;
  #expired = 0;

  constructor(plans: readonly LoadedPlan[]) {
    this.#plans = plans;
    this.#width = idBytes(plans[0].binding.description.vid);
  }

  /** An inbound edge cannot be fetched by its key, so it is used only if the file has no other sample. */
  get samples(): Sample[] {
    return this.#samples.length === 0 && this.#inbound ? [this.#inbound] : this.#samples;
  }

  /** The key is `bytes[start, keyEnd)`, and its row follows up to `end`. */
  offer(bytes: Buffer, start: number, keyEnd: number, end: number): void {
    if (bytes[start] === KeyKind.vertex) return void (this.wanted = Infinity);
    const type = bytes.readInt32LE(start + KEY_HEAD + this.#width);
    this.wanted++;
    if (type < 0 && (this.#inbound !== undefined || end === keyEnd)) return;
    const sample = this.#sample(type, bytes.subarray(start, keyEnd), bytes.subarray(keyEnd, end));
    if (!isCheckable(sample)) {
      if (++this.#expired % MOST_EXPIRED === 0) this.wanted *= 2;
    } else if (type < 0)
      this.#inbound = { schema: sample.schema, key: sample.key, inbound: true, expires: sample.expires };
    else {
      if (this.#samples.push(sample) > SAMPLES_PER_FILE) this.#samples.splice(1, 1);
      this.wanted *= STRIDE;
    }
  }

  #sample(type: number, key: Buffer, row: Buffer): Sample {
    const { binding, version, ttl, id: schema } = this.#plans.find(({ id }) => id === Math.abs(type)) as LoadedPlan;
    const { vid } = binding.description;
    const writeId = vidWriter(vid, 'id', { column: 'id', target: binding.entry.name });
    const idAt = (at: number): string => {
      const text =
        vid.kind === 'int64' ? Buffer.from(String(key.readBigInt64LE(at))) : unpadded(key.subarray(at, at + vid.bytes));
      const out = new ByteWriter();
      writeId(text, 0, text.length, out);
      return out.view().toString('latin1');
    };
    const rankAt = KEY_HEAD + this.#width + 4;
    const rest =
      key[0] === KeyKind.edge && type > 0 ? `->${idAt(rankAt + 8)}@${key.readBigUInt64BE(rankAt) - 2n ** 63n}` : '';
    const sample = { schema, key: idAt(KEY_HEAD) + rest };
    if (row.length === 0) return sample;
    const { slots } = rowLayout(binding.description, version);
    const literals = slots.map((slot) => literalIn(slot, row));
    const values = Object.fromEntries([...literals.entries()].filter(([, { length }]) => length <= LONGEST_LITERAL));
    const ttlStart = Number(literals[slots.findIndex(({ property }) => property.name === ttl?.column)]);
    if (ttl === undefined || Number.isNaN(ttlStart)) return { ...sample, values };
    return { ...sample, values, expires: (ttlStart + ttl.duration) * (ttlStart > MOST_SECONDS ? 1 : 1000) };
  }
}

function isCheckable({ expires = Infinity }: Sample): boolean {
  return expires > Date.now() + CLOCK_MARGIN;
}

export interface ReadBack {
  readonly checked: number;
  /** For each sample that does not match the graph, a phrase that describes the difference. */
  readonly faults: readonly string[];
  /** The partitions in which at least one piece has samples and all those samples match the graph. */
  readonly matchingPartitions: readonly number[];
}

/**
 * Compares the samples of the files with the graph. If the files `mayOverlap`, the server decides which file wins for a
 * key. A partition then fails only if none of its samples matches.
 */
export async function readBack(
  graph: Graph,
  plans: readonly LoadedPlan[],
  files: readonly FileNote[],
  mayOverlap: boolean,
  signal: AbortSignal,
): Promise<ReadBack> {
  const all = files.flatMap(({ path, samples }) =>
    samples
      .filter(isCheckable)
      .map((sample) => ({ ...sample, path, partition: parseInt(path), fileGroup: fileGroupOf(path) })),
  );
  const groupsWithValues = new Set(
    all.filter(({ inbound, values }) => !inbound && values).map(({ fileGroup }) => fileGroup),
  );
  const samples = all.filter(({ inbound, fileGroup }) => !inbound || !groupsWithValues.has(fileGroup));
  const faults = new Map<(typeof all)[number], string>();
  for (const { id, binding } of new Map(plans.map((own) => [own.id, own])).values()) {
    const { entry, description } = binding;
    const fault = (sample: (typeof all)[number], detail: string): unknown =>
      faults.set(
        sample,
        `${entry.name} ${excerpt(Buffer.from(sample.key, 'latin1').toString())} of ${sample.path}: ${detail}`,
      );
    const own = samples.filter(({ schema }) => schema === id);
    const outbound = own.filter(({ inbound }) => !inbound);
    const auditor = new GraphAuditor(graph, wholeKeyBinding(binding));
    // graphd learns of a new property later than metad does.
    const properties = description.properties.map(({ name }) => `${quoteName(entry.name)}.${quoteName(name)}`);
    const anyId = description.vid.kind === 'int64' ? '0' : '"0"';
    const probe = `FETCH PROP ON ${quoteName(entry.name)} ${anyId}${binding.mapping.kind === 'edge' ? `->${anyId}` : ''} YIELD ${properties.at(-1)}`;
    if (properties.length > 0) await graph.retrier.retry(() => queryAfterPropagation(graph, probe, signal), signal);
    for (let from = 0; from < outbound.length; from += KEYS_PER_FETCH) {
      const batch = outbound.slice(from, from + KEYS_PER_FETCH);
      const asked = batch.map(({ key, values = {} }) => ({
        key: Buffer.from(key, 'latin1'),
        contents: [GraphAuditor.contentOf(values)],
      }));
      for (const [index, finding] of (await auditor.compare(asked, signal)).entries()) {
        if (batch[index].values === undefined) {
          if (finding === undefined) fault(batch[index], 'it is still in the graph');
        } else if (finding !== undefined) fault(batch[index], finding.detail);
      }
    }
    for (const sample of own.filter(({ inbound }) => inbound)) {
      const over = ` OVER ${quoteName(entry.name)} REVERSELY YIELD rank(edge) AS r | LIMIT 1`;
      const statement = Buffer.concat([Buffer.from(`GO FROM ${sample.key}`, 'latin1'), Buffer.from(over)]);
      const { data } = await graph.retrier.retry(() => graph.execute(statement, signal), signal);
      if (!data?.rows.length) fault(sample, 'no edge leads to it in the graph');
    }
  }
  const toleratedPartitions = new Set(
    samples.filter((sample) => mayOverlap && !faults.has(sample)).map(({ partition }) => partition),
  );
  const failing = new Set([...faults.keys()].map(({ fileGroup }) => fileGroup));
  return {
    matchingPartitions: [
      ...new Set(samples.filter(({ fileGroup }) => !failing.has(fileGroup)).map(({ partition }) => partition)),
    ],
    checked: samples.length,
    faults: [...faults].flatMap(([{ partition }, fault]) => (toleratedPartitions.has(partition) ? [] : fault)),
  };
}

/**
 * Identifies the files of one piece for one partition. The server downloads all of these files or skips all of them.
 */
function fileGroupOf(path: string): string {
  return path.replace(/-[a-z]+-\d+\.sst$/, '');
}

/**
 * Returns a binding that inserts, and whose edge key includes the rank. Entries that write the same edge type can
 * differ in their write mode and in whether they have a rank, but an edge sample always has a rank.
 */
function wholeKeyBinding({ entry, mapping, description }: Binding): Binding {
  const part = { ...mapping.key[0], as: 'id', prefix: '' } as const;
  const key = mapping.kind === 'tag' ? [part] : [part, part, { ...part, as: 'rank' } as const];
  const inserting = { ...entry, settings: { ...entry.settings, writeMode: 'insert' } } as const;
  return new Binding(inserting, { ...mapping, key, fields: 'all' }, description);
}
