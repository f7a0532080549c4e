import { partitionName } from '../../../kafka/index.ts';
import type { JobServices } from '../../job-services.ts';
import type { SinkPlan } from '../../plan.ts';
import type { Start } from '../start-offsets.ts';
import { isSealed } from './pieces.ts';

/**
 * To be awaited before an online writer starts. The target may still be taking in the files of a load that was cut short,
 * and they must not land on newer rows. After that it is safe to write the load's records again, and what follows them.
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
