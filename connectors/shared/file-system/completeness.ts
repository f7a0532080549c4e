import { posix } from 'node:path';
import { settings, type Split, type Values } from '../../../src/api/index.ts';
import type { FileStatus } from './file-system.ts';
import type { Found } from './find-files.ts';

export const completenessSettings = {
  quietPeriod: settings.defaulted(
    settings.duration(),
    '5s',
    'A file or partition that changed less than this long ago, and has no `_SUCCESS`, counts as still being written.',
    { tuning: true },
  ),
  requireSuccess: settings.defaulted(
    settings.boolean,
    'false',
    'Whether files count as still being written until their folder, or one above it, has a `_SUCCESS`.',
    { tuning: true },
  ),
};

export type CompletenessConfig = Values<typeof completenessSettings>;

/** A time far in the future comes from a wrong clock. Waiting would not help, so it does not count as recent. */
export function recentChange(changedAt: number, quietPeriod: number): Split['incomplete'] {
  const age = Date.now() - changedAt;
  return Math.abs(age) < quietPeriod
    ? { why: 'it has only just changed (quietPeriod)', quietIn: quietPeriod - age + 10 }
    : undefined;
}

/** Says for each file why it may be incomplete, using the marker files that Hadoop's tools leave. */
export function incompleteness({ files, listings }: Found, config: CompletenessConfig): Split['incomplete'][] {
  const marks = new Map([...listings].map(([folder, children]) => [folder, marksIn(children)]));
  const reasons = files.map(({ path, modifiedAt }): Split['incomplete'] => {
    let hasSuccess = false;
    for (
      let folder = posix.dirname(path), last = '';
      folder !== last;
      [last, folder] = [folder, posix.dirname(folder)]
    ) {
      const { successAt, busy } = marks.get(folder) ?? {};
      if (successAt !== undefined && successAt >= modifiedAt) return undefined;
      if (busy !== undefined) return { why: `its folder has ${busy}` };
      hasSuccess ||= successAt !== undefined;
    }
    if (config.requireSuccess && !hasSuccess) return { why: 'its folder has no _SUCCESS (requireSuccess)' };
    return recentChange(modifiedAt, config.quietPeriod);
  });
  // A folder that is being written may have no data file yet. Then the next file in order is marked instead.
  for (const [folder, { busy }] of marks) {
    if (busy === undefined || files.length === 0 || files.some(({ path }) => path.startsWith(`${folder}/`))) continue;
    const next = files.findIndex(({ path }) => path > folder);
    reasons[next < 0 ? files.length - 1 : next] = { why: `${posix.basename(folder)}, beside it, has ${busy}` };
  }
  return reasons;
}

/** Gives the name of a marker of work in progress, if one of the folders has one. */
export function busyMark({ listings }: Found): string | undefined {
  return [...listings.values()].map((children) => marksIn(children).busy).find(Boolean);
}

function marksIn(children: readonly FileStatus[]): { successAt?: number; busy?: string } {
  const named = (test: (name: string) => boolean): FileStatus | undefined =>
    children.find(({ path }) => test(posix.basename(path)));
  const busy = named((name) => name === '_temporary' || name.endsWith('._COPYING_'));
  return { successAt: named((name) => name === '_SUCCESS')?.modifiedAt, busy: busy && posix.basename(busy.path) };
}
