import path from 'node:path';
import { unescape } from 'node:querystring';
import { JobError, settings as s, type Values } from '../../src/api/index.ts';
import { fileSystemSettings } from '../shared/file-system/location.ts';
import { sinkSettings } from '../shared/nebula/online-sink/settings.ts';

/** The servers put the address into a shell command without quoting, and they split it at its only colon. */
const NAME_NODE = String.raw`hdfs://[\w.-]+:\d{1,5}`;
const FOLDER = String.raw`(?:/(?!\.\.?(?:/|$))[\w.=+-]+)*/?`;

const matching = (label: string, expected: string, pattern: string): s.Format<string> =>
  s.scalar(label, expected, (text) =>
    text !== '' && new RegExp(`^${pattern}$`).test(text) ? text.replace(/(?<=.)\/$/, '') : undefined,
  );

export const sstSettings = {
  ...sinkSettings,
  ...fileSystemSettings,
  'nebula.address.meta': s.required(
    s.listOf(s.address, { atLeastOne: true }),
    'The metad servers. Only they know the ids and versions of the schemas.',
    { env: 'NEBULA_META_ADDRESS' },
  ),
  'nebula.path.local': s.required(
    s.scalar('folder', 'a folder on this machine', (text) =>
      text.trim() === '' || /^(?!file:\/\/\/)[a-z][a-z\d+.-]+:\/\//i.test(text) ? undefined : text,
    ),
    'The folder in which the SST files are made: see [bulk loads](../how-to/sst.md).',
    { file: true },
  ),
  'nebula.path.remote': s.optional(
    matching(
      'HDFS folder',
      '/folder or hdfs://host:port/folder, with only letters, digits and _ . = + - in its names',
      `(?:${NAME_NODE})?${FOLDER}`,
    ),
    'The folder on HDFS from which NebulaGraph fetches them. Without it the files are only made, and nothing is loaded.',
  ),
  'nebula.path.hdfs.namenode': s.optional(
    matching('`hdfs://host:port`', 'hdfs://host:port', `${NAME_NODE}/?`),
    'The NameNode, as the servers reach it, for a `nebula.path.remote` that names none.',
  ),
  'nebula.sst.cleared': s.optional(
    s.scalar<number | 'always'>('job id, or `always`', 'the id of a job of NebulaGraph, or always', (text) =>
      text === 'always' ? text : /^\d{1,10}$/.test(text) ? Number(text) : undefined,
    ),
    "Says that the space's download folder was emptied on every storaged after this DOWNLOAD job. `always` is for servers with `--move_files=true`.",
  ),
  'nebula.sst.rebuildIndexes': s.defaulted(
    s.boolean,
    'true',
    'Whether to rebuild the indexes of what was loaded. Otherwise the statements that do it are printed.',
  ),
  'nebula.enableTagless': s.defaulted(
    s.boolean,
    'false',
    'Also writes the key of each vertex itself, as a storaged with `--use_vertex_key=true` does.',
  ),
};

export type SstConfig = Values<typeof sstSettings>;

export function localFolder(config: SstConfig, directory: string): string {
  const given = config['nebula.path.local'];
  // As in Hadoop, `#` and `?` are text. A URL's parser would drop them, and reach a folder other than the one that was allowed.
  return path.resolve(directory, /^file:\/\//i.test(given) ? unescape(given.slice('file://'.length)) : given);
}

/** `folder` has no slash at its end. */
export function remoteFolder(config: SstConfig): { authority: string; folder: string } | undefined {
  const given = config['nebula.path.remote'];
  if (given === undefined) return undefined;
  const url = given.startsWith('/') ? `${config['nebula.path.hdfs.namenode'] ?? ''}${given}` : given;
  const [, authority, folder] = /^hdfs:\/\/([^/]+)(.*?)\/?$/.exec(url) ?? [];
  if (authority !== undefined) return { authority, folder };
  throw new JobError(
    `nebula.path.remote is ${given}, which names no NameNode. Add nebula.path.hdfs.namenode: "hdfs://host:port".`,
  );
}
