import { JobError, type Setting, type Settings, settings as s, type Values } from '../../src/api/index.ts';
import { type ScanConfig, scanSettings } from '../shared/nebula/scan/settings.ts';

const ADDRESS = 'nebula.address.graph';
/** What belongs to one cluster. It is never taken over for another, so that a password goes only where it was meant for. */
const OF_CLUSTER = /^nebula\.(address|user|pswd|tls)\b/;

const fromKey = (key: string): string => key.replace(/^nebula\./, 'from.');
const keys = Object.keys(scanSettings).filter((key) => key !== 'nebula.timeZone');
const declared: Settings = scanSettings;

/** Each setting of `nebula` once more under `from`, and the `nebula` ones that stand in for those left out. */
export const jobSettings: Settings = Object.fromEntries(
  keys.flatMap((key): [string, Setting<unknown>][] => {
    const { format, secret, file } = declared[key];
    const doc =
      key === 'nebula.space'
        ? 'The space that entries with `type.source: nebula` read.'
        : `As \`${key}\`, which is its default${OF_CLUSTER.test(key) && key !== ADDRESS ? ` unless \`${fromKey(ADDRESS)}\` is set` : ''}.`;
    return [
      [fromKey(key), { format, secret, file, doc, required: key === 'nebula.space' }],
      [key, { ...declared[key], required: false }],
    ];
  }),
);

export const entrySettings = {
  tag: s.optional(
    s.name,
    'The tag to read, with its ids in the column `_vid`. By default, an entry of `tags` reads the tag of its name.',
  ),
  edge: s.optional(
    s.name,
    'The edge type to read, with the columns `_src`, `_dst` and `_rank`. By default, an entry of `edges` reads the one of its name.',
  ),
};

/** The settings for the space that is read, under the names that they have for any other. */
export function sourceConfig(job: Values<Settings>): ScanConfig {
  const isElsewhere = job[fromKey(ADDRESS)] !== undefined;
  const valueOf = (key: string): unknown =>
    job[fromKey(key)] ?? (isElsewhere && OF_CLUSTER.test(key) ? undefined : job[key]);
  const missing = keys.find((key) => declared[key].required && valueOf(key) === undefined);
  if (missing !== undefined) throw new JobError(`type.source nebula needs ${fromKey(missing)}. Add it to the job.`);
  return Object.fromEntries(keys.map((key) => [key, valueOf(key)])) as ScanConfig;
}

/** A message about the cluster that is read names the settings under `from`. */
export function namingFrom(message: string): string {
  return message.replace(/\bnebula\.(?=(address|user|pswd|space|tls)\b)/g, 'from.');
}
