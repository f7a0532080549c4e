// A few keys of each file are read back after INGEST, which reports success even where it found no files.
import { ByteWriter } from '../../src/bytes/index.ts';
import { excerpt } from '../../src/text/index.ts';
import { GraphAuditor } from '../shared/nebula/auditor.ts';
import { Binding } from '../shared/nebula/binding.ts';
import { queryOnceSpread } from '../shared/nebula/catalog.ts';
import type { Graph } from '../shared/nebula/graph.ts';
import { quoteName, vidWriter } from '../shared/nebula/values/index.ts';
import type { LoadedPlan } from './encoding-plan.ts';
import { idBytes, KEY_HEAD, KeyKind, rowLayout } from './layout.ts';
import { literalIn, unpadded } from './literals.ts';
import type { FileNote, Sample } from './manifest.ts';

const SAMPLES_A_FILE = 4;
/** Each sample lies this many times as far into its file as the last. */
const STRIDE = 6;
/** How many expired rows in a row are looked at before a sample is given up. */
const MOST_EXPIRED = 200;
const LONGEST_LITERAL = 200;
const LOT_KEYS = 200;
/** A row this close to the end of its TTL proves nothing, since the server has a clock of its own. */
const CLOCK_MARGIN = 5 * 60_000;
/** Above this a TTL column is taken to count milliseconds, as it does under storaged's `--ttl_use_ms`. */
const MOST_SECONDS = 1e11;

/** Picks the samples of one file. */
export class Sampler {
  /** The number of the next key that it wants to be offered. */
  wanted = 0;
  readonly #encodingPlans: readonly LoadedPlan[];
  readonly #width: number;
  readonly #samples: Sample[] = [];
  #inbound: Sample | undefined;
  #expired = 0;

  constructor(encodingPlans: readonly LoadedPlan[]) {
    this.#encodingPlans = encodingPlans;
    this.#width = idBytes(encodingPlans[0].binding.description.vid);
  }

  /** An inbound edge cannot be fetched by its key, so one serves only for want of anything else. */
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
    if (!isTelling(sample)) {
      if (++this.#expired % MOST_EXPIRED === 0) this.wanted *= 2;
    } else if (type < 0)
      this.#inbound = { schema: sample.schema, key: sample.key, inbound: true, expires: sample.expires };
    else {
      if (this.#samples.push(sample) > SAMPLES_A_FILE) this.#samples.splice(1, 1);
      this.wanted *= STRIDE;
    }
  }

  #sample(type: number, key: Buffer, row: Buffer): Sample {
    const {
      binding,
      version,
      ttl,
      id: schema,
    } = this.#encodingPlans.find(({ id }) => id === Math.abs(type)) as LoadedPlan;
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
    const born = Number(literals[slots.findIndex(({ property }) => property.name === ttl?.column)]);
    if (ttl === undefined || Number.isNaN(born)) return { ...sample, values };
    return { ...sample, values, expires: (born + ttl.duration) * (born > MOST_SECONDS ? 1 : 1000) };
  }
}

function isTelling({ expires = Infinity }: Sample): boolean {
  return expires > Date.now() + CLOCK_MARGIN;
}

export interface ReadBack {
  readonly checked: number;
  /** For each sample that the graph does not bear out, a clause that says how. */
  readonly faults: readonly string[];
  /** The partitions in which some piece has samples, and all of them hold. */
  readonly holding: readonly number[];
}

/**
 * Where files `mayOverlap`, the server decides which has the last word on a key. A partition is then at fault only if
 * none of its samples holds.
 */
export async function readBack(
  graph: Graph,
  encodingPlans: readonly LoadedPlan[],
  files: readonly FileNote[],
  mayOverlap: boolean,
  signal: AbortSignal,
): Promise<ReadBack> {
  const all = files.flatMap(({ path, samples }) =>
    samples.filter(isTelling).map((sample) => ({ ...sample, path, partition: parseInt(path), share: shareOf(path) })),
  );
  const vouched = new Set(all.filter(({ inbound, values }) => !inbound && values).map(({ share }) => share));
  const samples = all.filter(({ inbound, share }) => !inbound || !vouched.has(share));
  const faults = new Map<(typeof all)[number], string>();
  for (const { id, binding } of new Map(encodingPlans.map((own) => [own.id, own])).values()) {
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
    const nobody = description.vid.kind === 'int64' ? '0' : '"0"';
    const probe = `FETCH PROP ON ${quoteName(entry.name)} ${nobody}${binding.mapping.kind === 'edge' ? `->${nobody}` : ''} YIELD ${properties.at(-1)}`;
    if (properties.length > 0) await graph.retrier.retry(() => queryOnceSpread(graph, probe, signal), signal);
    for (let from = 0; from < outbound.length; from += LOT_KEYS) {
      const lot = outbound.slice(from, from + LOT_KEYS);
      const asked = lot.map(({ key, values = {} }) => ({
        key: Buffer.from(key, 'latin1'),
        contents: [GraphAuditor.contentOf(values)],
      }));
      for (const [index, finding] of (await auditor.compare(asked, signal)).entries()) {
        if (lot[index].values === undefined) {
          if (finding === undefined) fault(lot[index], 'it is still in the graph');
        } else if (finding !== undefined) fault(lot[index], finding.detail);
      }
    }
    for (const sample of own.filter(({ inbound }) => inbound)) {
      const over = ` OVER ${quoteName(entry.name)} REVERSELY YIELD rank(edge) AS r | LIMIT 1`;
      const statement = Buffer.concat([Buffer.from(`GO FROM ${sample.key}`, 'latin1'), Buffer.from(over)]);
      const { data } = await graph.retrier.retry(() => graph.execute(statement, signal), signal);
      if (!data?.rows.length) fault(sample, 'no edge leads to it in the graph');
    }
  }
  const excused = new Set(
    samples.filter((sample) => mayOverlap && !faults.has(sample)).map(({ partition }) => partition),
  );
  const failing = new Set([...faults.keys()].map(({ share }) => share));
  return {
    holding: [...new Set(samples.filter(({ share }) => !failing.has(share)).map(({ partition }) => partition))],
    checked: samples.length,
    faults: [...faults].flatMap(([{ partition }, fault]) => (excused.has(partition) ? [] : fault)),
  };
}

/** A piece's files for one partition are downloaded together, or passed over together. */
function shareOf(path: string): string {
  return path.replace(/-[a-z]+-\d+\.sst$/, '');
}

/** Entries that write one edge differ in their modes and in whether they have ranks. A sample always has one. */
function wholeKeyBinding({ entry, mapping, description }: Binding): Binding {
  const part = { ...mapping.key[0], as: 'id', prefix: '' } as const;
  const key = mapping.kind === 'tag' ? [part] : [part, part, { ...part, as: 'rank' } as const];
  const inserting = { ...entry, settings: { ...entry.settings, writeMode: 'insert' } } as const;
  return new Binding(inserting, { ...mapping, key, fields: 'all' }, description);
}
