import { createHash } from 'node:crypto';
import type { Split } from '../../../api/index.ts';
import type { DeadLetter } from '../../dead-letters/record.ts';
import { sourceName } from '../../plan.ts';
import { addBatch, progressThrough, type Round } from '../round.ts';
import type { SnapshotDiff } from './snapshot-diff.ts';

/** How many unreadable rows a checkpoint can remember. */
export const MOST_UNREADABLE = 1000;
/** How many dead letters are remembered. A round that reads its source again stores any further ones a second time. */
const MOST_DEAD_LETTERS = 500_000;

/**
 * How a split's rows are counted. `new`: they count as read by this round. `again`: an earlier round has counted them.
 * `known`: see `SnapshotDiff.addKnown`.
 */
export type Use = 'new' | 'again' | 'known';

export interface SortedRead {
  /** The splits that had no rows. */
  readonly empty: Split[];
  /** Digests of the rows that could not be read. There are at most `MOST_UNREADABLE + 1`. */
  readonly unreadable: string[];
  /** The number of filtered rows. The caller counts them once it knows that it will not read the splits again. */
  readonly filtered: number;
}

/**
 * Reads splits into a comparison. After an outage, a kill or a change of the source, a round reads its splits again
 * from the start. A row that it has rejected before does not become a second dead letter.
 */
export async function readInto(
  round: Round,
  diff: SnapshotDiff,
  splits: readonly Split[],
  useOf: (split: Split) => Use = () => 'new',
): Promise<SortedRead> {
  const { entry, source, publisher, signal } = round;
  const stored = await deadLettersSoFar(round);
  const show = progressThrough(round, splits);
  const unreadable = new Set<string>();
  const empty: Split[] = [];
  let filtered = 0;
  const reject = (letter: DeadLetter): void => {
    let digest = digestOf(letter.record.value ?? '');
    const copies = stored.get(digest) ?? 0;
    if (copies > 0) stored.set(digest, copies - 1);
    else publisher.rejected(letter);
    if (unreadable.size > MOST_UNREADABLE) return;
    // A second row with the same content is a separate row, so it gets its own digest.
    while (unreadable.has(digest)) digest = digestOf(digest);
    unreadable.add(digest);
  };
  for (const [index, split] of splits.entries()) {
    const use = useOf(split);
    let rows = 0;
    for await (const batch of source.read(split, { columns: entry.columns }, signal)) {
      await addBatch(round, batch, split, {
        record: (record, partition) =>
          use === 'known' ? diff.addKnown(record, partition) : diff.addNew(record, partition),
        filtered: () => use === 'new' && filtered++,
        rejected: (letter) => use === 'new' && reject(letter),
      });
      rows += batch.rows.length + batch.unreadable.length;
      show(index, batch.progress);
      if (publisher.hasUnsent) await round.advance({});
      await diff.settle(signal);
    }
    if (rows === 0) empty.push(split);
  }
  return { empty, unreadable: [...unreadable], filtered };
}

/** Returns how many dead letters the round has already stored for each digest of a row's content. */
async function deadLettersSoFar(round: Round): Promise<Map<string, number>> {
  const { entry, services, signal } = round;
  const from = round.checkpoint.lettersFrom;
  const letters = new Map<string, number>();
  if (from === undefined) {
    await round.advance({ lettersFrom: await services.deadLetters.ends(signal) });
    return letters;
  }
  await round.publisher.flush(signal);
  for await (const { connector, record } of services.deadLetters.read({ from }, signal)) {
    if (connector !== sourceName(services.plan, entry.id)) continue;
    const digest = digestOf(record.value ?? '');
    letters.set(digest, (letters.get(digest) ?? 0) + 1);
    if (letters.size >= MOST_DEAD_LETTERS) break;
  }
  return letters;
}

function digestOf(content: Uint8Array | string): string {
  return createHash('sha256').update(content).digest('base64url').slice(0, 11);
}
