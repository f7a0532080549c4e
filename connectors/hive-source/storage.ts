import { createHash } from 'node:crypto';
import { FatalError, TlsFileError, TlsRefusal, type Split } from '../../src/api/index.ts';
import { busyMark, type CompletenessConfig, incompleteness, recentChange } from '../file-system/completeness.ts';
import { findFiles } from '../file-system/find-files.ts';
import { locate } from '../file-system/location.ts';
import type { HdfsSettings } from '../hdfs/settings.ts';
import type { Description } from './description.ts';

const QUIET = { info(): void {}, warn(): void {} };

/**
 * The version of a table or partition, and whether it is still being written. The metastore knows only what went
 * through Hive, so the files are looked at too where they can be: on HDFS if the job says where WebHDFS is.
 */
export async function stateOf(
  { version, location, changedAt }: Description,
  config: CompletenessConfig & HdfsSettings,
  signal: AbortSignal,
): Promise<Pick<Split, 'version' | 'incomplete' | 'volatile'>> {
  const known = { version, incomplete: recentChange(changedAt, config.quietPeriod), volatile: true };
  if (!(location.startsWith('file:') || (location.startsWith('hdfs:') && config['hdfs.webhdfs'] !== undefined)))
    return known;
  const place = locate(location, '/', config);
  try {
    const found = await findFiles(place.files, place.folder, place.pattern(), QUIET, signal);
    const files = JSON.stringify(found.files.map(({ name, version: own }) => [name, own]));
    const busy = found.files.length === 0 ? busyMark(found) : undefined;
    const marks = incompleteness(found, config).filter((mark) => mark !== undefined);
    return {
      version: `${version} ${createHash('sha256').update(files).digest('base64url').slice(0, 16)}`,
      incomplete:
        busy === undefined
          ? marks.sort((a, b) => (b.quietIn ?? Infinity) - (a.quietIn ?? Infinity) || 0)[0]
          : { why: `its folder has ${busy}` },
    };
  } catch (error) {
    if (error instanceof TlsRefusal || error instanceof TlsFileError) throw error;
    // The folder is on the server's own disk, or is not ours to read.
    if (error instanceof FatalError) return known;
    throw error;
  } finally {
    place.files.close();
  }
}
