import { columnIn, type SourceBatch, type Split } from '../../../api/index.ts';
import { ByteWriter } from '../../../bytes/index.ts';
import { canonicalKey } from '../../../converters/record-key.ts';
import { ExternalSort } from '../../../spill/index.ts';
import { CursorWindow, type CursorRelation } from './cursor-window.ts';
import { requireComplete, warnOfSigns } from '../completeness.ts';
import { SortRecord } from './sort-record.ts';
import { addBatch, type Mode, progressThrough, type Round, untilQuiet } from '../round.ts';
import { hasChanged } from './snapshot.ts';

/** Beyond this many new keys, every row that was seen and comes later is published again. */
const MOST_KEYS = 100_000;

/** Publishes only the rows at or past the highest value that a column has had, in the order of that column. */
export const pastCursor: Mode = {
  needsRound: (listing) => listing.state.splits.some(({ volatile }) => volatile) || hasChanged(listing),

  async publish(round) {
    await untilQuiet(round, round.splits);
    const { entry, services, source, splits, signal } = round;
    requireComplete(splits);
    const window = new CursorWindow(entry, round.checkpoint.cursor);
    const highest = round.checkpoint.cursor?.highest;
    const request = { columns: entry.columns, since: window.since };
    const sort = new ExternalSort({ folder: services.spillFolder });
    const show = progressThrough(round, splits);
    try {
      for (const [index, split] of splits.entries()) {
        for await (const batch of source.read(split, request, signal)) {
          await gather(round, batch, split, window, sort);
          show(index, batch.progress);
        }
      }
      const cursor = window.mark();
      // If another job is still writing the source, its rows may have lower cursors than the rows that were read.
      const signs = [...round.state.signs, ...(sort.count > 0 ? (await round.list()).signs : [])];
      await publishSorted(round, sort);
      await round.advance(signs.some(({ kind }) => kind === 'active') ? {} : { cursor });
      if (round.requested || cursor.highest !== highest) warnOfSigns(round, signs);
    } finally {
      await sort.close();
    }
    if (window.overflows)
      round.note('too many rows lie within the overlap to remember, so some will be published again.');
  },
};

async function gather(
  round: Round,
  batch: SourceBatch,
  split: Split,
  window: CursorWindow,
  sort: ExternalSort,
): Promise<void> {
  const { publisher, entry } = round;
  const column = columnIn(batch.rows.schema, entry.input.rounds.cursor ?? '');
  const packed = new ByteWriter();
  const kept: number[] = [];
  const relations: CursorRelation[] = [];
  for (let row = 0; row < batch.rows.length; row++) {
    // A column that is missing is reported when the batch is added.
    const relation = column < 0 ? { key: Buffer.alloc(0), seen: false } : window.see(batch.rows, row, column);
    if (relation === undefined) continue;
    kept.push(row);
    relations.push(relation);
  }
  await addBatch(round, { ...batch, rows: batch.rows.pick(kept), lines: kept.map((row) => batch.lines[row]) }, split, {
    record(record, partition, row) {
      const { key, seen } = relations[row];
      SortRecord.pack(record, partition, Number(seen), packed);
      sort.add(key, 0, key.length, packed.buffer, 0, packed.length);
    },
    filtered: (row) => relations[row].seen || publisher.filtered(),
    rejected: (letter, row) => (row >= 0 && relations[row].seen) || publisher.rejected(letter),
  });
  if (publisher.hasUnsent) await round.advance({});
  await sort.settle(round.signal);
}

/**
 * A row that was committed late may be an older version of a row that is already published. The newer row is therefore
 * published again after it.
 */
async function publishSorted(round: Round, sort: ExternalSort): Promise<void> {
  const cursor = await sort.sorted(round.signal);
  const record = new SortRecord();
  const scratch = new ByteWriter();
  const overtaken = new Set<string>();
  let everyKey = false;
  for (let bytes = 0; cursor.next();) {
    const isSeen = record.unpack(cursor.bytes, cursor.valueStart, cursor.valueEnd).mark === 1;
    const key: string = everyKey ? '' : canonicalKey(record.key, scratch).view().toString('latin1');
    if (!isSeen || everyKey || overtaken.has(key)) round.publisher.record(record, record.partition);
    if (!isSeen && !everyKey) everyKey = overtaken.add(key).size > MOST_KEYS;
    bytes += cursor.valueEnd - cursor.valueStart;
    if (bytes < 256 * 1024) continue;
    bytes = 0;
    await round.advance({});
    await cursor.pause();
  }
}
