/**
 * Counts the outcomes of an entry's rows in this process. A row is counted once Kafka or the sink has acknowledged it.
 */
export class EntryCounters {
  readonly source = { published: 0, filtered: 0, rejected: 0, unchanged: 0 };
  readonly sink = { read: 0, written: 0, deleted: 0, filtered: 0, rejected: 0 };
  /** The topics from which the sink has read records. */
  readonly topics = new Set<string>();
  /** How much of the source has been read, from 0 to 1, where its size is known. */
  fraction: number | undefined;
  /**
   * For each partition of a mirror's topic, the offset from which this process counts records as published or written.
   * A round does not also count the rows from that offset on as unchanged. The value is cleared when a round ends.
   */
  countedFrom: readonly number[] | undefined;
  /** Whether the source has published its whole round. */
  published = false;
}

/**
 * `read = written + deleted + filtered + rejected + unchanged`. If only the source ran, `published` replaces
 * `written + deleted`.
 */
export interface Counts {
  read: number;
  published: number;
  written: number;
  deleted: number;
  filtered: number;
  rejected: number;
  unchanged: number;
}

/**
 * With a sink, `read` counts the rows that this process finished, whichever process published them. For example, a run
 * that follows a killed run writes rows that the killed run read.
 */
export function countsOf(countersByEntry: readonly EntryCounters[], withSink: boolean): Counts {
  const sum = (pick: (counters: EntryCounters) => number): number =>
    countersByEntry.reduce((total, counters) => total + pick(counters), 0);
  return {
    read: sum(
      ({ source, sink }) =>
        source.filtered + source.rejected + source.unchanged + (withSink ? sink.read : source.published),
    ),
    published: sum(({ source }) => source.published),
    written: sum(({ sink }) => sink.written),
    deleted: sum(({ sink }) => sink.deleted),
    filtered: sum(({ source, sink }) => source.filtered + sink.filtered),
    rejected: sum(({ source, sink }) => source.rejected + sink.rejected),
    unchanged: sum(({ source }) => source.unchanged),
  };
}
