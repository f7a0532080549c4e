// A follow-up is work that an entry must do although its source has not changed: a reload of its target, or handling a
// sibling's deletions.
import type { JobServices } from '../job-services.ts';
import type { PublishedEntry } from '../plan.ts';
import { siblingDeletions } from './modes/sibling-deletions.ts';

/** Whether a reload has been requested that at least one of the entry's tasks has not finished. */
export function needsReload({ checkpoints }: JobServices, { input: { topic, rounds } }: PublishedEntry): boolean {
  const token = checkpoints.reload(topic);
  if (token === undefined) return false;
  return Array.from({ length: rounds.tasks }).some((_, slot) => checkpoints.source(topic, slot)?.reloaded !== token);
}

export function owesFollowUp(services: JobServices, entry: PublishedEntry): boolean {
  const checkpoint = services.checkpoints.source(entry.input.topic);
  return needsReload(services, entry) || siblingDeletions(services, entry, checkpoint).length > 0;
}
