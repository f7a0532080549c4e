import { JobError, type Setting, type Settings, settings as s, type Values } from '../../src/api/index.ts';
import { type ScanConfig, scanSettings } from '../shared/nebula/scan/settings.ts';

const ADDRESS = 'nebula.address.graph';
/**
 * Matches the settings that belong to one cluster. They are never used as defaults for another cluster, so that a
 * password is sent only to the cluster that it is for.
 */
const CLUSTER_SETTING = /^nebula\.(address|user|pswd|tls)\b/;

const fromKey = (key: string): string => key.replace(/^nebula\./, 'from.');
const keys = Object.keys(scanSettings).filter((key) => key !== 'nebula.timeZone');
const declared: Settings = scanSettings;

/**
 * Declares a `from.*` copy of each `nebula.*` setting. The `nebula.*` settings are also declared, because they are the
 * defaults of the copies.
 */
export const jobSettings: Settings = Object.fromEntries(
  keys.flatMap((key): [string, Setting<unknown>][] => {
    const { format, secret, file } = declared[key];
    const doc =
      key === 'nebula.space'
        ? 'The source space for entries with `type.source: nebula`.'
        : `Like \`${key}\`, but for the source. Defaults to that setting${CLUSTER_SETTING.test(key) && key !== ADDRESS ? ` unless \`${fromKey(ADDRESS)}\` is set` : ''}.`;
    return [
      [fromKey(key), { format, secret, file, doc, required: key === 'nebula.space' }],
      [key, { ...declared[key], required: false }],
    ];
  }),
);

export const entrySettings = {
  tag: s.optional(
    s.name,
    'The tag to read. Its ids are in the column `_vid`. By default, an entry in `tags` reads the tag with the same name.',
  ),
  edge: s.optional(
    s.name,
    'The edge type to read. Its key is in the columns `_src`, `_dst` and `_rank`. By default, an entry in `edges` reads the edge type with the same name.',
  ),
};

/** Returns the settings of the source space under their usual `nebula.*` keys. */
export function sourceConfig(job: Values<Settings>): ScanConfig {
  const isOtherCluster = job[fromKey(ADDRESS)] !== undefined;
  const valueOf = (key: string): unknown =>
    job[fromKey(key)] ?? (isOtherCluster && CLUSTER_SETTING.test(key) ? undefined : job[key]);
  const missing = keys.find((key) => declared[key].required && valueOf(key) === undefined);
  if (missing !== undefined) throw new JobError(`type.source nebula needs ${fromKey(missing)}. Add it to the job.`);
  return Object.fromEntries(keys.map((key) => [key, valueOf(key)])) as ScanConfig;
}

/** Rewrites a message about the source cluster so that it names the `from.*` settings. */
export function withFromKeys(message: string): string {
  return message.replace(/\bnebula\.(?=(address|user|pswd|space|tls)\b)/g, 'from.');
}
