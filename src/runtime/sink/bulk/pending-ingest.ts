import { partitionName } from '../../../kafka/index.ts';
import type { JobServices } from '../../job-services.ts';
import type { SinkPlan } from '../../plan.ts';
import type { Start } from '../start-offsets.ts';
import { isSealed } from './pieces.ts';

/**
 * Await this before an online writer starts. The target may still be ingesting the files of an interrupted load, and
 * they must not overwrite newer rows. Afterwards it is safe to write the load's records again, and the later records.
 */
export async function awaitPendingIngest(
  services: JobServices,
  sink: SinkPlan,
  starts: readonly Start[],
  signal: AbortSignal,
): Promise<void> {
  await services.checkpoints.refresh(signal);
  const offsets = new Map(starts.map((start) => [partitionName(start), start.offset]));
  const sealed = services.checkpoints.pieces(sink).filter(isSealed);
  const isOpen = sealed.some(({ stretches }) =>
    stretches.some((own) => (offsets.get(partitionName(own)) ?? Infinity) < own.to),
  );
  if (isOpen) await services.sinkOf({ sink }).settle?.(signal);
}
