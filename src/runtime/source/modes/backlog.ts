// Computes what an incremental entry still has to read, from its listing and the splits recorded in its checkpoints.
import type { Split } from '../../../api/index.ts';
import type { ReadSplit } from '../../state/checkpoints.ts';
import type { Listing } from '../round.ts';

/** A split whose rows were published, and which has since changed or gone. */
export interface StaleSplit {
  readonly id: string;
  readonly read: ReadSplit;
}

export interface Backlog {
  /** The first new or changed split that is still being written. No later split may be published before it. */
  readonly held: Split | undefined;
  /** The splits before `held`, or all splits if none is held. */
  readonly usable: readonly Split[];
  /** The usable splits that are new or have changed. */
  readonly ready: readonly Split[];
  /** The splits that are unchanged since they were read, but are recorded under their `formerVersion`. */
  readonly underFormerVersion: readonly Split[];
  /** The ids of the remembered splits that are no longer listed. */
  readonly vanished: readonly string[];
  /**
   * The stale partitions that come after an unchanged one. A key that they no longer have reverts to an earlier row.
   */
  readonly uncovering: readonly StaleSplit[];
  /** The last partition that has been read, if a ready partition sorts before it. */
  readonly overtaken: Split | undefined;
}

/** Pass `round` if the splits that were read in that round have no order among themselves. */
export function backlogOf({ services: { checkpoints }, entry, source, state }: Listing, round?: number): Backlog {
  const { topic, identity } = entry.input;
  const { splits } = state;
  const reload = checkpoints.reload(topic);
  const present = new Set(splits.map(({ id }) => id));
  const vanished = checkpoints.splitIds(topic).filter((id) => !present.has(id));
  const reads = new Map(
    [...present, ...vanished].flatMap((id) => {
      const read = checkpoints.split(topic, id);
      return read?.identity === identity && read.reload === reload ? [[id, read]] : [];
    }),
  );
  const isRead = ({ id, version, formerVersion = version, unversioned }: Split): boolean => {
    const read = reads.get(id);
    return (
      read !== undefined && read.reading === undefined && !unversioned && [version, formerVersion].includes(read.at)
    );
  };
  const held = splits.find((split) => split.incomplete && !isRead(split));
  const usable = held === undefined ? splits : splits.slice(0, splits.indexOf(held));
  const ready = usable.filter((split) => !isRead(split));
  const underFormerVersion = splits.filter((split) => isRead(split) && reads.get(split.id)?.at !== split.version);
  const backlog = { held, usable, ready, underFormerVersion, vanished };
  if (!splits.some(({ partitioned }) => partitioned)) return { ...backlog, uncovering: [], overtaken: undefined };

  const firstRead = splits.find(isRead);
  const changed = ready.filter(({ id, version }) => reads.get(id)?.reading !== version).map(({ id }) => id);
  const uncovering = [...changed, ...vanished].flatMap((id) => {
    const read = reads.get(id);
    return read && firstRead && Number(source.compare?.(firstRead.id, id)) < 0 ? { id, read } : [];
  });
  const last = splits.findLastIndex(
    ({ id }) => reads.has(id) && (round === undefined || reads.get(id)?.round !== round),
  );
  const overtaken = ready.length > 0 && splits.indexOf(ready[0]) < last ? splits[last] : undefined;
  return { ...backlog, uncovering, overtaken };
}
